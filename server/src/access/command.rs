//! `tympan token`.

use std::num::NonZeroU32;

use anyhow::{Context, ensure};
use serde_json::{Map, Value};
use tympan::EndpointId;
use tympan::rooms::check_name;

use super::token::Claims;
use super::{KeySettings, Keys, Secret};
use crate::settings::ConfigFlag;
use crate::store::unix_time;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The room that it opens
    #[arg(long, value_name = "NAME")]
    room: String,
    /// The id of the peer who shows it [default: a new id for each, so that many can share it]
    #[arg(long, value_name = "ID")]
    peer: Option<String>,
    /// Allow publishing, in a call or by WHIP, RTMP, SRT or RTSP
    #[arg(long)]
    publish: bool,
    /// Allow watching, in a call or by WHEP, HLS, SRT or RTSP
    #[arg(long)]
    subscribe: bool,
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
    #[arg(long, value_name = "JSON", value_parser = json_object)]
    metadata: Option<Value>,
    /// How long it lasts
    #[arg(long, value_name = "SECONDS", default_value = "21600")]
    lifetime: NonZeroU32,
    #[command(flatten)]
    config: ConfigFlag,
    #[command(flatten)]
    keys: KeySettings,
}

fn json_object(text: &str) -> Result<Value, String> {
    let object = serde_json::from_str::<Map<_, _>>(text).map(Value::Object);
    object.map_err(|error| {
        format!(r#"it must be a JSON object, such as '{{"name": "Ann"}}': {error}"#)
    })
}

pub(crate) fn run(options: Options) -> anyhow::Result<()> {
    let Options { room, peer, publish, subscribe, lifetime, keys, .. } = options;
    check_name(&room).context("--room")?;
    let is_valid = peer.as_deref().is_none_or(|peer| EndpointId::from(peer).is_valid());
    ensure!(
        is_valid,
        "--peer must have 1 to {} bytes and no control character",
        EndpointId::MAX_LENGTH
    );
    let keys = Keys::load(&keys, Secret::find(&keys.data))?;
    let exp = (jsonwebtoken::get_current_timestamp() + u64::from(lifetime.get())).into();
    let claims = Claims {
        room,
        sub: peer,
        publish,
        subscribe,
        message: options.no_message.then_some(false),
        hidden: options.hidden.then_some(true),
        audience: options.audience.map(|names| names.iter().map(|it| it.trim().into()).collect()),
        metadata: options.metadata.unwrap_or_default(),
        exp,
        nbf: None,
        iat: Some(unix_time()),
        jti: format!("{:016x}", fastrand::u64(..)),
    };
    claims.check_room(&claims.room).context("--peer")?;
    println!("{}", keys.sign(&claims)?);
    if !publish && !subscribe {
        eprintln!(
            "tympan: without --publish or --subscribe, it allows only the messages of a call"
        );
    }
    Ok(())
}
