//! Who may call the API, join a room and watch.

pub(crate) mod command;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod guards;
mod hls_token;
mod keys;
mod moderation;
mod public;
mod secret;
mod token;

pub(crate) use self::guards::{Authorizer, Granted, guard_api, guard_rights, guard_room};
pub(crate) use self::hls_token::lift_hls_token;
pub(crate) use self::keys::{KeySettings, Keys};
pub(crate) use self::moderation::{Moderation, RightsChange};
pub(crate) use self::public::PublicRooms;
pub(crate) use self::secret::Secret;
pub(crate) use self::token::Token;
