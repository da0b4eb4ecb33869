"""Prints NannyML's version and its estimates of accuracy. It runs under an interpreter of its own.

python benchmarks/checks/cbpe.py FILE LABELLED_ROWS WINDOW
"""

import json
import os
import sys

os.environ["NML_DISABLE_USAGE_LOGGING"] = "1"  # It would report each call to its makers.

import nannyml
import pandas as pd

table, labelled, window = pd.read_csv(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
estimator = nannyml.CBPE(
    metrics=["accuracy"],
    y_pred_proba="score",
    y_pred="prediction",
    y_true="label",
    problem_type="classification_binary",
    chunker=nannyml.SizeBasedChunker(window, incomplete="keep"),
).fit(table[:labelled])
found = estimator.estimate(table[labelled:].drop(columns="label").reset_index(drop=True)).filter(period="analysis")
print(json.dumps([nannyml.__version__, found.to_df()["accuracy", "value"].tolist()]))
