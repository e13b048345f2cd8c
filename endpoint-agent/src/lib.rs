//! The audio socket: one WebSocket on which a voice agent in any language hears a room as PCM,
//! speaks in it, and exchanges its messages.
//!
//! ```
//! let rooms = tympan_rooms::Rooms::new();
//! // GET /rooms/{room}/audio
//! let app = axum::Router::new().nest("/rooms", tympan_endpoint_agent::router(rooms));
//! # let _: axum::Router = app;
//! ```
//!
//! Tympan's `docs/agents.md` gives the protocol.

mod hearing;
mod outbox;
mod protocol;
mod route;
mod session;
mod speaking;

pub use route::router;
