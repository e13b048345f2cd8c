//! Mixes of made-up guests, decoded by ffmpeg. Time is paused or offline throughout.

mod guest;
mod layouts;
mod live;
mod mix;
mod offline;
