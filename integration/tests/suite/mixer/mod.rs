//! Mixes by the command and by the server, judged by ffmpeg and by browsers.

mod command;
mod quiet;
mod server;
mod tiles;
