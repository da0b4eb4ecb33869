"""SVM and A-SVM, their feature maps, and the model format."""
