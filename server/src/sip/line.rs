//! The gateway, as the settings describe it.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use async_trait::async_trait;
use tympan::rooms::Rooms;
use tympan::sip::{Account, Gateway, GatewayBuilder};

use super::SipSettings;
use super::switchboard::{Switchboard, route};
use crate::api::CallLog;
use crate::http::Tls;
use crate::serve::{Listener, Wiring};

/// Not a flag, since other users of the machine can read those.
const PASSWORD: &str = "TYMPAN_SIP_PASSWORD";

/// The gateway, and what became of its calls.
pub(crate) struct Phones {
    pub(crate) gateway: Gateway,
    pub(crate) log: CallLog,
    switchboard: Switchboard,
}

#[async_trait]
impl Listener for Phones {
    async fn bind(Wiring { settings, tls, rooms, .. }: &Wiring) -> anyhow::Result<Option<Self>> {
        settings.sip.open(settings.public_ip, *tls, rooms).await
    }

    fn protocol(&self) -> &'static str {
        "sip"
    }

    fn announcement(&self) -> String {
        let tls = self.gateway.tls_addr().map(|address| format!("\nSIP on TLS {address}"));
        format!("SIP on UDP and TCP {}{}", self.gateway.local_addr(), tls.unwrap_or_default())
    }

    async fn serve(&self) {
        while let Some(call) = self.gateway.next_call().await {
            self.switchboard.put_through(call, &self.log).await;
        }
    }

    async fn drain(&self) {
        self.gateway.shutdown().await;
    }
}

impl SipSettings {
    async fn open(
        &self,
        public_ip: Option<IpAddr>,
        tls: Option<&Tls>,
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
        if let Some(address) = self.sip_tls_listen {
            let tls =
                tls.context("--sip-tls-listen needs --tls-cert and --tls-key, or --domain")?;
            gateway = gateway.listen_tls(address, tls.plain.clone());
        }
        gateway = self.sip_offer_srtp.into_iter().fold(gateway, GatewayBuilder::offer_srtp);
        gateway = self.sip_name_server.into_iter().fold(gateway, GatewayBuilder::name_server);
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
        Ok(Some(Phones { gateway: gateway.bind().await?, log: CallLog::default(), switchboard }))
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
