//! Who may call the API, join a room and watch.

mod authorizer;
pub(crate) mod command;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod grant;
mod guards;
mod keys;
mod moderation;
mod public;
mod secret;
mod token;

pub(crate) use self::authorizer::Authorizer;
pub(crate) use self::grant::Grant;
pub(crate) use self::guards::{
    guard_agent, guard_api, guard_rights, guard_token, guard_viewer, refuse,
};
pub(crate) use self::keys::{KeySettings, Keys};
pub(crate) use self::moderation::{Moderation, RightsChange};
pub(crate) use self::public::PublicRooms;
pub(crate) use self::secret::Secret;
pub(crate) use self::token::Token;
