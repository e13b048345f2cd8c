//! `tympan demo`: an open server with a clip in it.

use std::net::SocketAddr;

use anyhow::Context;
use clap::FromArgMatches;
use tympan::file::FileSource;

use crate::declared::DeclaredRooms;
use crate::serve::Server;
use crate::settings::{DEFAULT_LISTEN, DEFAULT_RTC_PORT, Settings};
use crate::signals::ReloadSignal;
use crate::streams::StreamSettings;

/// Made by `scripts/make-demo-clip`, in codecs that pass through to both WebRTC and HLS.
const CLIP: &[u8] = include_bytes!("../../assets/demo.mp4");

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The address for HTTP
    #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_LISTEN)]
    listen: SocketAddr,
    /// The UDP and TCP port for WebRTC
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_RTC_PORT)]
    rtc_port: u16,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
    let clip = folder.path().join("demo.mp4");
    std::fs::write(&clip, CLIP).with_context(|| format!("cannot write {}", clip.display()))?;
    let source = FileSource::new(clip).looped(true);
    source.check().await?;

    let mut settings =
        Settings::from_arg_matches(&Settings::flags().try_get_matches_from(["--open"])?)?;
    (settings.listen, settings.rtc_port) = (Some(options.listen), options.rtc_port);
    settings.streams = StreamSettings::usual(options.listen.ip());
    settings.keys.data = folder.path().join("data");
    let server = Server::bind(settings, DeclaredRooms::default()).await?;
    server.rooms().create("demo").await?.engine().add_endpoint("clip", source)?;
    println!("\n    Open http://{}/rooms/demo\n", server.address());
    // A demo ends with its terminal, where a server would run on.
    let mut hangup = ReloadSignal::catch()?;
    tokio::select! {
        served = server.run() => served,
        () = hangup.next() => Ok(()),
    }
}
