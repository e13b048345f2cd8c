//! The DTLS handshake (RFC 5764), by OpenSSL.
//!
//! The stack's own DTLS refuses peers with RSA certificates, as GStreamer has. Its OpenSSL backend
//! makes a context for each peer, never repeats a lost flight, and does not say why it failed.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use openssl::pkey::PKey;
use openssl::srtp::SrtpProfileId;
use openssl::ssl::{
    self, ErrorCode, Ssl, SslContext, SslMethod, SslOptions, SslSessionCacheMode, SslStream,
    SslVerifyMode, SslVersion,
};
use openssl::x509::X509;
use parking_lot::Mutex;
use str0m::crypto::CryptoError;
use str0m::crypto::dtls::{
    DtlsCert, DtlsImplError, DtlsInstance, DtlsOutput, DtlsProvider, DtlsVersion, KeyingMaterial,
    ProtocolVersion, SrtpProfile,
};
use tympan_rtp::srtp::Profile;

use super::srtp::Keys;

/// With these, a forged record is dropped and does not end the connection (RFC 6347 §4.1.2.7).
const CIPHERS: &str = "ECDHE+AESGCM:ECDHE+CHACHA20";
const SRTP_PROFILES: &str = "SRTP_AEAD_AES_256_GCM:SRTP_AEAD_AES_128_GCM:SRTP_AES128_CM_SHA1_80";
/// RFC 5764 §4.2.
const KEY_LABEL: &str = "EXTRACTOR-dtls_srtp";
const MTU: usize = 1_150;
/// What the stack takes of a certificate or a record.
const LARGEST_OUTPUT: usize = 2_000;
/// OpenSSL has its own timer for lost flights, and looks at it only when it is called.
const HANDSHAKE_POLL: Duration = Duration::from_millis(200);
const IDLE: Duration = Duration::from_secs(3_600);

type Error = Box<dyn std::error::Error + Send + Sync>;

/// The certificate of this process. Peers know it by its fingerprint alone.
static IDENTITY: LazyLock<Result<(DtlsCert, SslContext), Error>> = LazyLock::new(|| {
    let certificate = str0m::crypto::from_feature_flags().dtls_provider.generate_certificate();
    let certificate = certificate.ok_or("no certificate can be made")?;
    let mut context = SslContext::builder(SslMethod::dtls())?;
    context.set_min_proto_version(Some(SslVersion::DTLS1_2))?;
    context.set_cipher_list(CIPHERS)?;
    context.set_tlsext_use_srtp(SRTP_PROFILES)?;
    context.set_certificate(&*X509::from_der(&certificate.certificate)?)?;
    context.set_private_key(&*PKey::private_key_from_der(&certificate.private_key)?)?;
    // The stack compares the peer's certificate with the fingerprint in its offer.
    let verify = SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT;
    context.set_verify_callback(verify, |_, _| true);
    context.set_session_cache_mode(SslSessionCacheMode::OFF);
    context.set_options(
        SslOptions::NO_QUERY_MTU | SslOptions::NO_RENEGOTIATION | SslOptions::NO_TICKET,
    );
    Ok((certificate, context.build()))
});

/// What a connection and its DTLS tell each other, past the stack.
#[derive(Default)]
pub(super) struct Slot {
    /// Why it has failed, if it has.
    pub(super) failure: OnceLock<String>,
    /// They may be used once the stack has checked the peer's certificate.
    pub(super) keys: Mutex<Option<Keys>>,
    /// Asks for an empty datagram. The stack tells which path ICE has nominated only by sending on it.
    pub(super) wants_path: AtomicBool,
}

thread_local! {
    /// The stack makes an instance as it is built, and has no way to pass one anything.
    static NEXT_SLOT: Cell<Option<Arc<Slot>>> = const { Cell::new(None) };
}

/// Runs `build`, and gives the slot of the one instance that it makes.
pub(super) fn watching<T>(build: impl FnOnce() -> T) -> (T, Arc<Slot>) {
    let slot = Arc::<Slot>::default();
    NEXT_SLOT.set(Some(slot.clone()));
    (build(), slot)
}

pub(super) fn certificate() -> io::Result<DtlsCert> {
    let identity = IDENTITY.as_ref().map_err(|error| io::Error::other(format!("DTLS: {error}")))?;
    Ok(identity.0.clone())
}

#[derive(Debug)]
pub(super) struct Provider;

impl DtlsProvider for Provider {
    fn generate_certificate(&self) -> Option<DtlsCert> {
        certificate().ok()
    }

    fn new_dtls(
        &self,
        _: &DtlsCert,
        now: Instant,
        _: DtlsVersion,
        mtu: Option<usize>,
    ) -> Result<Box<dyn DtlsInstance>, CryptoError> {
        let (_, context) = IDENTITY.as_ref().map_err(|it| CryptoError::Other(it.to_string()))?;
        let stream = Ssl::new(context).and_then(|mut ssl| {
            ssl.set_mtu(mtu.unwrap_or(MTU) as u32)?;
            SslStream::new(ssl, Datagrams::default())
        });
        Ok(Box::new(Instance {
            stream: AssertUnwindSafe(stream.map_err(|it| CryptoError::Other(it.to_string()))?),
            slot: AssertUnwindSafe(NEXT_SLOT.take().unwrap_or_default()),
            events: VecDeque::new(),
            is_active: false,
            is_established: false,
            is_closed: false,
            now,
        }))
    }
}

/// What OpenSSL takes for its socket.
#[derive(Debug, Default)]
struct Datagrams {
    incoming: Vec<u8>,
    outgoing: VecDeque<Vec<u8>>,
}

impl Read for Datagrams {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut &std::mem::take(&mut self.incoming)[..] {
            [] => Err(io::ErrorKind::WouldBlock.into()),
            datagram => datagram.read(buffer),
        }
    }
}

impl Write for Datagrams {
    fn write(&mut self, datagram: &[u8]) -> io::Result<usize> {
        self.outgoing.push_back(datagram.into());
        Ok(datagram.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Event {
    Certificate(Vec<u8>),
    Keys(KeyingMaterial, SrtpProfile),
    Connected,
    Data(Vec<u8>),
    Closed,
}

struct Instance {
    stream: AssertUnwindSafe<SslStream<Datagrams>>,
    slot: AssertUnwindSafe<Arc<Slot>>,
    events: VecDeque<Event>,
    is_active: bool,
    is_established: bool,
    is_closed: bool,
    now: Instant,
}

impl std::fmt::Debug for Instance {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Instance").finish_non_exhaustive()
    }
}

impl Instance {
    fn advance(&mut self) {
        if self.slot.failure.get().is_none()
            && !self.is_closed
            && let Err(error) = self.shake_hands().and_then(|()| self.read())
        {
            let stage = if self.is_established { "DTLS" } else { "the DTLS handshake" };
            _ = self.slot.failure.set(format!("{stage} failed: {error}"));
        }
    }

    fn shake_hands(&mut self) -> Result<(), Error> {
        if self.is_established {
            return Ok(());
        }
        match if self.is_active { self.stream.connect() } else { self.stream.accept() } {
            Err(error) if error.code() == ErrorCode::WANT_READ => return Ok(()),
            outcome => outcome.map_err(reason)?,
        }
        let ssl = self.stream.ssl();
        let certificate = ssl.peer_certificate().ok_or("the peer has no certificate")?.to_der()?;
        if certificate.len() > LARGEST_OUTPUT {
            return Err("the peer's certificate is too large".into());
        }
        let (profile, ours) = match ssl.selected_srtp_profile().map(|profile| profile.id()) {
            Some(SrtpProfileId::SRTP_AEAD_AES_256_GCM) => {
                (SrtpProfile::AEAD_AES_256_GCM, Profile::Aes256Gcm)
            }
            Some(SrtpProfileId::SRTP_AEAD_AES_128_GCM) => {
                (SrtpProfile::AEAD_AES_128_GCM, Profile::Aes128Gcm)
            }
            Some(SrtpProfileId::SRTP_AES128_CM_SHA1_80) => {
                (SrtpProfile::AES128_CM_SHA1_80, Profile::AesCmSha1_80)
            }
            _ => return Err("the peer has none of our SRTP profiles".into()),
        };
        let mut keys = vec![0; profile.keying_material_len()];
        ssl.export_keying_material(&mut keys, KEY_LABEL, None)?;
        *self.slot.keys.lock() = Some(Keys::take(&mut keys, ours, self.is_active)?);
        // The certificate goes first, so that one which is not the offer's gets no further.
        let keys = Event::Keys(KeyingMaterial::new(&keys), profile);
        self.events.extend([Event::Certificate(certificate), keys, Event::Connected]);
        self.is_established = true;
        Ok(())
    }

    fn read(&mut self) -> Result<(), Error> {
        let mut record = [0; LARGEST_OUTPUT];
        while self.is_established {
            match self.stream.ssl_read(&mut record) {
                Ok(size) => self.events.push_back(Event::Data(record[..size].into())),
                Err(error) if error.code() == ErrorCode::WANT_READ => break,
                Err(error) if error.code() == ErrorCode::ZERO_RETURN => {
                    self.events.push_back(Event::Closed);
                    return Ok(self.close()?);
                }
                Err(error) => return Err(reason(error)),
            }
        }
        Ok(())
    }
}

/// OpenSSL's words, without its codes and source files.
fn reason(error: ssl::Error) -> Error {
    let words = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
    words.map_or_else(|| error.to_string(), str::to_owned).into()
}

fn copied<'a>(bytes: &[u8], buffer: &'a mut [u8]) -> &'a [u8] {
    let size = bytes.len().min(buffer.len());
    buffer[..size].copy_from_slice(&bytes[..size]);
    &buffer[..size]
}

impl DtlsInstance for Instance {
    fn set_active(&mut self, is_active: bool) {
        self.is_active = is_active;
    }

    fn is_active(&self) -> bool {
        self.is_active
    }

    fn handle_packet(&mut self, datagram: &[u8]) -> Result<(), DtlsImplError> {
        self.stream.get_mut().incoming = datagram.into();
        self.advance();
        Ok(())
    }

    fn handle_timeout(&mut self, now: Instant) -> Result<(), DtlsImplError> {
        self.now = now;
        if !self.is_established {
            self.advance();
        }
        Ok(())
    }

    fn poll_output<'a>(&mut self, buffer: &'a mut [u8]) -> DtlsOutput<'a> {
        if let Some(datagram) = self.stream.get_mut().outgoing.pop_front() {
            return DtlsOutput::Packet(copied(&datagram, buffer));
        }
        if self.is_established && self.slot.wants_path.load(Ordering::Relaxed) {
            self.slot.wants_path.store(false, Ordering::Relaxed);
            return DtlsOutput::Packet(&[]);
        }
        match self.events.pop_front() {
            Some(Event::Certificate(der)) => DtlsOutput::PeerCert(copied(&der, buffer)),
            Some(Event::Keys(keys, profile)) => DtlsOutput::KeyingMaterial(keys, profile),
            Some(Event::Connected) => DtlsOutput::Connected,
            Some(Event::Data(data)) => DtlsOutput::ApplicationData(copied(&data, buffer)),
            Some(Event::Closed) => DtlsOutput::CloseNotify,
            None if self.is_established => DtlsOutput::Timeout(self.now + IDLE),
            None => DtlsOutput::Timeout(self.now + HANDSHAKE_POLL),
        }
    }

    /// Takes nothing before the handshake has ended, and the stack then tries again.
    fn send_application_data(&mut self, data: &[u8]) -> Result<usize, DtlsImplError> {
        if !self.is_established {
            return Ok(0);
        }
        self.stream.ssl_write(data).or(Err(DtlsImplError::ConnectionClosed))
    }

    fn protocol_version(&self) -> Option<ProtocolVersion> {
        self.is_established.then_some(ProtocolVersion::DTLS1_2)
    }

    fn close(&mut self) -> Result<(), DtlsImplError> {
        if !std::mem::replace(&mut self.is_closed, true) && self.is_established {
            self.stream.shutdown().or(Err(DtlsImplError::ConnectionClosed))?;
        }
        Ok(())
    }

    fn is_closing(&self) -> bool {
        self.is_closed
    }

    fn is_closed(&self) -> bool {
        self.is_closed && self.stream.get_ref().outgoing.is_empty()
    }
}
