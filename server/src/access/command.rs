//! `tympan token`.

use std::num::NonZeroU32;

use anyhow::{Context, ensure};
use tympan::EndpointId;
use tympan::rooms::check_name;

use super::token::Claims;
use super::{KeySettings, Keys, Secret};
use crate::settings::ConfigFlag;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The room that it opens
    #[arg(long, value_name = "NAME")]
    room: String,
    /// The id of the peer who shows it [default: a new id for each, so that many can share it]
    #[arg(long, value_name = "ID")]
    peer: Option<String>,
    /// Allow publishing, in a call or by WHIP
    #[arg(long)]
    publish: bool,
    /// Allow watching, in a call or by WHEP or HLS
    #[arg(long)]
    subscribe: bool,
    /// How long it lasts
    #[arg(long, value_name = "SECONDS", default_value = "21600")]
    lifetime: NonZeroU32,
    #[command(flatten)]
    config: ConfigFlag,
    #[command(flatten)]
    keys: KeySettings,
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
    println!("{}", keys.sign(&Claims { room, sub: peer, publish, subscribe, exp, nbf: None })?);
    if !publish && !subscribe {
        eprintln!(
            "tympan: without --publish or --subscribe, it allows only the messages of a call"
        );
    }
    Ok(())
}
