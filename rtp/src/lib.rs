//! RTP packets to frames and back, reordering and sender clocks for Tympan.
