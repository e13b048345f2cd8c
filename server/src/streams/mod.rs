//! The server's ports for encoders and players: RTMP, SRT and RTSP.

#[cfg(feature = "rtmp")]
pub(crate) mod rtmp;
#[cfg(feature = "rtsp")]
pub(crate) mod rtsp;
#[cfg(feature = "srt")]
pub(crate) mod srt;

use std::net::{IpAddr, SocketAddr};

use clap::Args;

use crate::features::{Feature, Missing};

#[derive(Args, Debug, Default)]
#[command(next_help_heading = "Encoders and players")]
pub(crate) struct StreamSettings {
    /// The address for RTMP, whose usual port is 1935 [default: no RTMP]
    #[arg(long, value_name = "ADDR")]
    rtmp_listen: Option<SocketAddr>,
    /// The address for RTMPS, with the certificate of HTTPS [default: no RTMPS, and with a domain port 1936]
    #[arg(long, value_name = "ADDR")]
    rtmps_listen: Option<SocketAddr>,
    /// The UDP address for SRT. A passphrase goes in TYMPAN_SRT_PASSPHRASE [default: no SRT]
    #[arg(long, value_name = "ADDR")]
    srt_listen: Option<SocketAddr>,
    /// The least time that SRT has to repair a loss [default: 120]
    #[arg(long, value_name = "MILLISECONDS")]
    srt_latency: Option<u16>,
    /// The address for RTSP, whose usual port is 8554 [default: no RTSP]
    #[arg(long, value_name = "ADDR")]
    rtsp_listen: Option<SocketAddr>,
    /// Whether a port that cannot be had is done without.
    #[arg(skip)]
    is_optional: bool,
}

impl StreamSettings {
    /// The usual port of each protocol that this build has, where it is free.
    #[cfg_attr(not(feature = "ffmpeg"), expect(unused, reason = "this build has no demo"))]
    pub(crate) fn usual(ip: IpAddr) -> Self {
        let at = |feature: Feature, port| feature.needed_for("").ok().map(|()| (ip, port).into());
        Self {
            rtmp_listen: at(Feature::Rtmp, 1_935),
            srt_listen: at(Feature::Srt, 8_890),
            rtsp_listen: at(Feature::Rtsp, 8_554),
            is_optional: true,
            ..Self::default()
        }
    }

    /// Takes RTMPS on its usual port, if this build has it and nothing else is asked for.
    pub(crate) fn offer_rtmps(&mut self, ip: IpAddr) {
        self.rtmps_listen =
            self.rtmps_listen.or(cfg!(feature = "rtmp").then_some((ip, 1_936).into()));
    }

    fn flags(&self) -> impl Iterator<Item = (&str, SocketAddr, Feature)> {
        let all = [
            ("--rtmp-listen", self.rtmp_listen, Feature::Rtmp),
            ("--rtmps-listen", self.rtmps_listen, Feature::Rtmp),
            ("--srt-listen", self.srt_listen, Feature::Srt),
            ("--rtsp-listen", self.rtsp_listen, Feature::Rtsp),
        ];
        all.into_iter().filter_map(|(flag, address, feature)| Some((flag, address?, feature)))
    }

    pub(crate) fn check_features(&self) -> Result<(), Missing> {
        self.flags().try_for_each(|(flag, _, feature)| feature.needed_for(flag))
    }

    /// Whether other machines can reach one of the ports.
    pub(crate) fn is_exposed(&self) -> bool {
        self.flags().any(|(_, address, _)| !address.ip().is_loopback())
    }

    #[cfg_attr(
        not(any(feature = "rtmp", feature = "rtsp", feature = "srt")),
        expect(unused, reason = "this build has none of the protocols")
    )]
    fn bound<T>(
        &self,
        protocol: &str,
        address: SocketAddr,
        server: std::io::Result<T>,
    ) -> anyhow::Result<Option<T>> {
        match server {
            Err(_) if self.is_optional => Ok(None),
            Err(error) => anyhow::bail!("cannot listen for {protocol} on {address}: {error}"),
            Ok(server) => Ok(Some(server)),
        }
    }
}
