//! What the layer and the replayer both ask of a driver.
