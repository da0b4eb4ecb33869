"""The checks behind `streamproc doctor`. None of them changes the cluster."""
