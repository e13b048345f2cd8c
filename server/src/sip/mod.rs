//! The server's phone line.

#[cfg(feature = "sip")]
pub(crate) mod line;
#[cfg(feature = "sip")]
pub(crate) mod switchboard;

use std::net::SocketAddr;

use clap::Args;

use crate::features::{Feature, Missing};

/// The table `[sip]` of the settings file, where the names are without `sip-`.
#[derive(Args, Debug, Default, PartialEq)]
#[command(next_help_heading = "Phone calls")]
pub(crate) struct SipSettings {
    /// The address for SIP, on UDP and TCP [default: no SIP]
    #[arg(long, value_name = "ADDR")]
    sip_listen: Option<SocketAddr>,
    /// The address for SIP over TLS, with the certificate of --tls-cert [default: none]
    #[arg(long, value_name = "ADDR")]
    sip_tls_listen: Option<SocketAddr>,
    /// Whether calls that are placed demand SRTP [default: those over TLS do]
    #[arg(long, value_name = "BOOL")]
    sip_offer_srtp: Option<bool>,
    /// The DNS server that SIP hosts are looked up with [default: the system's]
    #[arg(long, value_name = "ADDR")]
    sip_name_server: Option<SocketAddr>,
    /// The addresses and networks that may call [default: none]
    #[arg(long, value_name = "IP[/BITS],…", value_delimiter = ',')]
    sip_allow: Vec<String>,
    /// The room for each dialled number, or for * [default: the room that is dialled by name]
    #[arg(long, value_name = "NUMBER=ROOM,…", value_delimiter = ',')]
    sip_routes: Vec<String>,
    /// The account to register and dial numbers through, with its password in TYMPAN_SIP_PASSWORD
    #[arg(long, value_name = "USER@DOMAIN")]
    sip_account: Option<String>,
    /// The name that goes with the password [default: the account's user]
    #[arg(long, value_name = "NAME")]
    sip_login: Option<String>,
    /// The provider's server [default: the account's domain]
    #[arg(long, value_name = "HOST[:PORT]")]
    sip_proxy: Option<String>,
    /// Dial through the account without registering it
    #[arg(long)]
    sip_no_register: bool,
    /// The UDP ports for the audio of calls, two for each [default: any]
    #[arg(long, value_name = "FIRST-LAST")]
    sip_media_ports: Option<String>,
    /// The most calls at once [default: 200]
    #[arg(long, value_name = "N")]
    sip_max_calls: Option<usize>,
    /// Hang up on a caller this long after everyone else has left [default: never]
    #[arg(long, value_name = "SECONDS")]
    sip_alone_timeout: Option<u32>,
}

impl SipSettings {
    /// For a trial, which must not take the place of a running server at the provider.
    pub(crate) fn skip_registration(&mut self) {
        self.sip_no_register |= self.sip_account.is_some();
    }

    pub(crate) fn check_feature(&self) -> Result<(), Missing> {
        if *self == Self::default() { Ok(()) } else { Feature::Sip.needed_for("a SIP setting") }
    }
}
