"""The paper's X-O task: a few patterns with labels, then its test sequence."""

import sys

import spncn_brian as sp

shown = int(sys.argv[1]) if len(sys.argv) > 1 else 20
result = sp.experiments.pattern_sequence(
    sp.data.xo_patterns(), train="XO" * (shown // 2), test="OOXXOXXXXOOXO", control=True
)
print(f"accuracy {result.metrics['accuracy']:.0%}")
print(f"learning off {result.metrics['frozen_accuracy']:.0%}")
