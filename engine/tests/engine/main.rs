//! The engine as its users see it, on a paused clock.

mod converting;
mod following;
mod largest;
mod lifecycle;
mod media;
mod offline;
mod support;
mod tracks;
