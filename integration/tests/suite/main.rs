//! Tests with real clients. They are one binary, so that it is linked once.

mod admission;
mod api;
mod benchmark;
mod browser;
mod call;
mod cmaf;
mod embedding;
mod export;
mod ffmpeg_whip;
mod file;
mod guide;
mod hls_command;
mod hls_players;
mod mixer;
mod network;
mod packetized;
mod page;
mod production;
mod recording;
mod rtsp;
mod serve_command;
mod sip;
mod text;
mod transcode;
mod vision;
mod webrtc;
