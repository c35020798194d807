//! Congruence closure over plain labelled graphs.
