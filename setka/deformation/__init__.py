"""Deformation analysis: compare epochs, find the points that stood still, and measure how the others moved. Private.

A mark is a physical point, which may appear in several epochs (see `marks`). `alignment` adjusts each epoch as a free
network, and `candidates` reduces it to the marks that may be stable. `congruence` tests whether a set of those kept its
shape, and `choice` finds the stable set. `histories` and `movements` give the other marks' displacements relative to
it, and `judgement` sets them against the tolerance and says what could not be judged.

Time and memory grow in proportion to the number of epochs.
"""
