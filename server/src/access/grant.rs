//! What a new token is to allow, as the command and the API take it.

use std::num::NonZeroU32;

use serde::Deserialize;
use serde_json::{Map, Value};
use tympan::EndpointId;
use utoipa::ToSchema;

use super::token::Claims;
use crate::store::unix_time;

const USUAL_LIFETIME: u32 = 21_600;

#[derive(clap::Args, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Grant {
    /// The id of the peer who shows it [default: a new id for each, so that many can share it]
    #[arg(long, value_name = "ID")]
    peer: Option<String>,
    /// Allow publishing, in a call or by WHIP, RTMP, SRT or RTSP
    #[arg(long)]
    pub(super) publish: bool,
    /// Allow watching, in a call or by WHEP, HLS, SRT or RTSP
    #[arg(long)]
    pub(super) subscribe: bool,
    /// Deny sending messages in a call
    #[arg(long)]
    no_message: bool,
    /// Listen in on a call without being announced
    #[arg(long)]
    hidden: bool,
    /// The only people and endpoints that may see what it publishes [default: everyone]
    #[arg(long, value_name = "ID,…", value_delimiter = ',')]
    audience: Option<Vec<String>>,
    /// Keys of the peer's metadata that it cannot change, such as '{"name": "Ann"}'
    #[schema(value_type = Option<Object>)]
    #[arg(long, value_name = "JSON", value_parser = json_object)]
    metadata: Option<Map<String, Value>>,
    /// The seconds that it lasts [default: 21600]
    #[schema(value_type = Option<u32>, minimum = 1)]
    #[arg(long, value_name = "SECONDS")]
    lifetime: Option<NonZeroU32>,
}

fn json_object(text: &str) -> Result<Map<String, Value>, String> {
    serde_json::from_str(text).map_err(|error| {
        format!(r#"it must be a JSON object, such as '{{"name": "Ann"}}': {error}"#)
    })
}

impl Grant {
    /// An error is the fault of `peer`.
    pub(crate) fn claims(self, room: String) -> Result<Claims, String> {
        if !self.peer.as_deref().is_none_or(|peer| EndpointId::from(peer).is_valid()) {
            let most = EndpointId::MAX_LENGTH;
            return Err(format!("it must have 1 to {most} bytes and no control character"));
        }
        let lifetime = self.lifetime.map_or(USUAL_LIFETIME, NonZeroU32::get);
        let claims = Claims {
            room,
            sub: self.peer,
            publish: self.publish,
            subscribe: self.subscribe,
            message: self.no_message.then_some(false),
            hidden: self.hidden.then_some(true),
            audience: self.audience.map(|names| names.iter().map(|it| it.trim().into()).collect()),
            metadata: self.metadata.map(Value::Object).unwrap_or_default(),
            exp: (jsonwebtoken::get_current_timestamp() + u64::from(lifetime)).into(),
            nbf: None,
            iat: Some(unix_time()),
            jti: format!("{:016x}", fastrand::u64(..)),
        };
        claims.check_room(&claims.room).map_err(|refusal| refusal.to_string())?;
        Ok(claims)
    }
}
