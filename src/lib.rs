//! A real-time media engine.
//!
//! An [`Engine`] is one room. [`Endpoint`]s publish tracks into it and subscribe to each other's:
//! a browser, a file, an HLS packager, or code of your own. The engine is at the root of this
//! crate, and each feature adds a module or types. None is on by default.
//!
//! | Feature | Adds | Needs |
//! |---|---|---|
//! | `webrtc` | `webrtc`: calls, WHIP and WHEP as an axum router | a C compiler, OpenSSL |
//! | `hls` | `hls`: low-latency HLS as an axum router, or HLS to a folder | a C++ compiler, CMake |
//! | `recording`, or `recorder` | `recording`: records a room to files that survive a crash | |
//! | `s3` | S3 storage, with `hls` or `recording` | a C compiler |
//! | `file` | `file`: plays a media file into a room | FFmpeg's libraries, libclang |
//! | `rtmp` | `rtmp`: takes encoders such as OBS, and restreams | a C++ compiler, CMake |
//! | `rtmps` | The same, also over TLS | a C++ compiler, CMake |
//! | `srt` | `srt`: takes encoders and players, pulls a stream, and restreams | a C++ compiler, CMake |
//! | `rtsp` | `rtsp`: pulls a camera into a room, and takes encoders and players | |
//! | `rtsps` | The same, also over TLS | a C compiler |
//! | `mixer` | `mixer`: mixes a room into one stream. Turns on `media-ffmpeg` | FFmpeg's libraries, libclang, CMake |
//! | `sip` | `sip`: phone calls in a room | a C compiler, CMake |
//! | `relay` | `relay`: one engine's tracks in another, over QUIC | a C compiler |
//! | `snapshot` | `snapshot`: a room's newest picture as a JPEG. Turns on `rooms` | FFmpeg's libraries, libclang |
//! | `transcode` | `transcode`: converts tracks for readers that cannot take them. Turns on `media-ffmpeg` | FFmpeg's libraries, libclang, CMake |
//! | `export` | `export`: a recording, or an offline room, as one MP4. Turns on `mixer` and `recording` | FFmpeg's libraries, libclang, CMake |
//! | `vision` | `vision`: video filters and object detection. Turns on `media-ffmpeg` | FFmpeg's libraries, libclang, CMake; ONNX Runtime to run a model |
//! | `agent` | `agent`: the audio socket for voice agents, as an axum router | a C compiler, CMake |
//! | `captions` | `captions`: speech as text tracks | a C compiler, CMake; ONNX Runtime for English |
//! | `media` | `media`: raw audio, and Opus and PCM tracks as samples | a C compiler, CMake |
//! | `media-ffmpeg` | The same, with AAC, and video tracks as pictures | FFmpeg's libraries, libclang, CMake |
//! | `rooms` | `rooms`: engines by name. `webrtc` and `hls` turn it on | |
//! | `axum` | `axum`: the version that the routers are built with | |
//! | `full` | All of the above | |
//! | `hls-ffmpeg` | `hls`, with FFmpeg's AAC encoder unless the feature `hls` brings FDK-AAC | FFmpeg's libraries, libclang, CMake |
//! | `hls-bare` | `hls`, with no AAC encoder unless another feature brings one. Sound that is not AAC is then left out | a C compiler, CMake |
//! | `rtmp-bare`, `rtmps-bare`, `srt-bare` | Those, likewise without an AAC encoder | |
//! | `aac` | FDK-AAC's encoder, for `rtsp` or a bare feature. `rtmp` and `srt` turn it on | a C++ compiler, CMake |
//! | `streaming` | `streaming`: what `rtmp`, `srt` and `rtsp` share, and they turn on | |
//! | `testing` | `testing`: synthetic sources, a probe and a paused clock | |
//!
//! [`rtp`] is always there, for endpoints that read or write whole frames instead of packets.
//!
//! ```
//! use tympan::{Context, Endpoint, EndpointError, Engine, Event};
//!
//! struct Announcer;
//!
//! impl Endpoint for Announcer {
//!     async fn run(self, mut room: Context) -> Result<(), EndpointError> {
//!         while let Some(event) = room.next_event().await {
//!             if let Event::TrackAdded(track) = event {
//!                 println!("{} sends {}", track.origin(), track.format().codec);
//!             }
//!         }
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), EndpointError> {
//! let engine = Engine::new();
//! engine.add_endpoint("announcer", Announcer)?;
//! engine.shutdown(std::time::Duration::from_secs(1)).await;
//! # Ok(())
//! # }
//! ```
//!
//! `examples/embed.rs` adds WebRTC and HLS to an axum application.

#[cfg(feature = "axum")]
pub use axum;
#[cfg(feature = "agent")]
#[doc(inline)]
pub use tympan_endpoint_agent as agent;
#[cfg(feature = "captions")]
#[doc(inline)]
pub use tympan_endpoint_captions as captions;
#[cfg(feature = "file")]
#[doc(inline)]
pub use tympan_endpoint_file as file;
#[cfg(feature = "hls-bare")]
#[doc(inline)]
pub use tympan_endpoint_hls as hls;
#[cfg(feature = "mixer")]
#[doc(inline)]
pub use tympan_endpoint_mixer as mixer;
#[cfg(feature = "recording")]
#[doc(inline)]
pub use tympan_endpoint_recording as recording;
#[cfg(feature = "relay")]
#[doc(inline)]
pub use tympan_endpoint_relay as relay;
#[cfg(feature = "rtmp-bare")]
#[doc(inline)]
pub use tympan_endpoint_rtmp as rtmp;
#[cfg(feature = "rtsp")]
#[doc(inline)]
pub use tympan_endpoint_rtsp as rtsp;
#[cfg(feature = "sip")]
#[doc(inline)]
pub use tympan_endpoint_sip as sip;
#[cfg(feature = "snapshot")]
#[doc(inline)]
pub use tympan_endpoint_snapshot as snapshot;
#[cfg(feature = "srt-bare")]
#[doc(inline)]
pub use tympan_endpoint_srt as srt;
#[cfg(feature = "transcode")]
#[doc(inline)]
pub use tympan_endpoint_transcode as transcode;
#[cfg(feature = "vision")]
#[doc(inline)]
pub use tympan_endpoint_vision as vision;
#[cfg(feature = "webrtc")]
#[doc(inline)]
pub use tympan_endpoint_webrtc as webrtc;
#[doc(inline)]
pub use tympan_engine::*;
#[cfg(feature = "export")]
#[doc(inline)]
pub use tympan_export as export;
#[cfg(feature = "media")]
#[doc(inline)]
pub use tympan_media as media;
#[cfg(feature = "rooms")]
#[doc(inline)]
pub use tympan_rooms as rooms;
#[doc(inline)]
pub use tympan_rtp as rtp;
#[cfg(feature = "streaming")]
#[doc(inline)]
pub use tympan_streaming as streaming;
