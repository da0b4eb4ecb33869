"""One replica of a user's service: for each line of features on standard input, a line of predictions."""

import json
import sys

from streamproc import LiveModel


class FirstModel:
    def predict(self, rows):
        return [int(row[0] > 0) for row in rows]


if __name__ == "__main__":
    with LiveModel(sys.argv[1], sys.argv[2], fallback=FirstModel(), fallback_version="1") as live:
        for line in sys.stdin:
            predictions, version = live.predict_with_version(json.loads(line))
            print(json.dumps([list(map(int, predictions)), version]), flush=True)
