//! `tympan token`.

use anyhow::{Context, anyhow};
use tympan::rooms::check_name;

use super::{Grant, KeySettings, Keys, Secret};
use crate::settings::ConfigFlag;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The room that it opens
    #[arg(long, value_name = "NAME")]
    room: String,
    #[command(flatten)]
    grant: Grant,
    #[command(flatten)]
    config: ConfigFlag,
    #[command(flatten)]
    keys: KeySettings,
}

pub(crate) fn run(Options { room, grant, keys, .. }: Options) -> anyhow::Result<()> {
    check_name(&room).context("--room")?;
    let Grant { publish, subscribe, .. } = grant;
    let claims = grant.claims(room).map_err(|reason| anyhow!("--peer: {reason}"))?;
    let keys = Keys::load(&keys, Secret::find(&keys.data))?;
    println!("{}", keys.sign(&claims)?);
    if !publish && !subscribe {
        eprintln!(
            "tympan: without --publish or --subscribe, it allows only the messages of a call"
        );
    }
    Ok(())
}
