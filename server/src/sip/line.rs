//! The gateway, as the settings describe it.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tympan::rooms::Rooms;
use tympan::sip::{Account, Gateway};

use super::SipSettings;
use super::switchboard::{Switchboard, route};
use crate::api::CallLog;

/// Not a flag, since other users of the machine can read those.
const PASSWORD: &str = "TYMPAN_SIP_PASSWORD";

/// The gateway, and what became of its calls.
#[derive(Clone)]
pub(crate) struct Phones {
    pub(crate) gateway: Gateway,
    pub(crate) log: CallLog,
}

impl SipSettings {
    /// Takes the SIP port, if there is to be one, and answers its calls from then on.
    pub(crate) async fn open(
        &self,
        public_ip: Option<IpAddr>,
        rooms: &Rooms,
    ) -> anyhow::Result<Option<Phones>> {
        let Some(listen) = self.sip_listen else {
            ensure!(*self == Self::default(), "the SIP settings need --sip-listen");
            return Ok(None);
        };
        let mut gateway = Gateway::builder().listen(listen);
        for source in &self.sip_allow {
            gateway = gateway.allow(source).context("--sip-allow")?;
        }
        if let Some(ip) = public_ip {
            gateway = gateway.public_ip(ip);
        }
        if let Some(account) = self.account()? {
            gateway = gateway.account(account);
        }
        if let Some(ports) = &self.sip_media_ports {
            let ports = port_range(ports).context("--sip-media-ports takes FIRST-LAST")?;
            gateway = gateway.media_ports(ports);
        }
        if let Some(calls) = self.sip_max_calls {
            gateway = gateway.max_calls(calls);
        }
        let routes = self
            .sip_routes
            .iter()
            .map(|text| route(text).with_context(|| format!("--sip-routes: {text:?}")));
        let switchboard = Switchboard {
            routes: routes.collect::<Result<_, _>>()?,
            alone_timeout: self
                .sip_alone_timeout
                .map(|seconds| Duration::from_secs(seconds.into())),
            rooms: rooms.clone(),
        };
        let phones = Phones { gateway: gateway.bind().await?, log: CallLog::default() };
        tokio::spawn(switchboard.run(phones.clone()));
        Ok(Some(phones))
    }

    fn account(&self) -> anyhow::Result<Option<Account>> {
        let Some(address) = &self.sip_account else {
            let is_unused = self.sip_login.is_none() && self.sip_proxy.is_none();
            ensure!(is_unused, "--sip-login and --sip-proxy need --sip-account");
            return Ok(None);
        };
        let password = match std::env::var(PASSWORD) {
            Ok(password) => password,
            // A trunk that is not registered with mostly goes by IP address.
            Err(_) if self.sip_no_register => String::new(),
            Err(_) => bail!("--sip-account needs its password in {PASSWORD}"),
        };
        let mut account = Account::new(address, password.trim_end_matches(['\r', '\n']))
            .context("--sip-account")?
            .register(!self.sip_no_register);
        if let Some(login) = &self.sip_login {
            account = account.login(login).context("--sip-login")?;
        }
        if let Some(proxy) = &self.sip_proxy {
            account = account.proxy(proxy).context("--sip-proxy")?;
        }
        Ok(Some(account))
    }
}

pub(crate) fn port_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-')?;
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?)
}
