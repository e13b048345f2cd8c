//! HLS and low-latency HLS output for Tympan.
