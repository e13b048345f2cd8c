//! A CMAF muxer: samples in, header, chunks and segments out.
