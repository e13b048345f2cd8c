//! A camera that does what a test tells it to, over TCP and with Basic authentication.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, interval};
use tympan::Codec;
use tympan::rtp::bitstream::from_annex_b;
use tympan::rtsp::RtspSource;
use tympan_integration::rtc::{Clip, Recipe};

use super::{PASSWORD, USER};

const SPS: u8 = 7;
const PPS: u8 = 8;

const SESSION_TIMEOUT: Duration = Duration::from_secs(2);

/// What the camera does. A change holds at once, for open connections too.
#[derive(Clone)]
pub(crate) struct Script {
    pub(super) clip: Clip,
    /// The SDP's `sprop-parameter-sets`.
    pub(super) sets_in_sdp: Option<String>,
    pub(super) sets_in_stream: bool,
    /// The SDP's names for its codecs. Whatever they are, it sends H.264, and a byte a sample.
    pub(super) video: &'static str,
    pub(super) audio: &'static str,
    pub(super) largest_payload: usize,
    pub(super) ssrc: u32,
    pub(super) sends_video: bool,
    pub(super) sends_audio: bool,
    /// Its sender reports say that its audio was captured this many seconds after its pictures.
    pub(super) reported_skew: Option<f64>,
    /// Closes each connection, new ones too.
    pub(crate) is_down: bool,
    /// Whether it ends a session that sees no request for [`SESSION_TIMEOUT`].
    pub(super) expires: bool,
    /// Takes the place of its SDP.
    pub(super) description: Option<String>,
    pub(super) quirks: Quirks,
    /// The methods of the requests that it has granted.
    pub(super) heard: Vec<String>,
}

/// What real cameras get wrong.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Quirks {
    /// The marker bit on no packet, or on the last of every NAL unit.
    pub(super) marks_units: Option<bool>,
    /// A frame's units are sent as one, with start codes between them.
    pub(super) glues_units: bool,
    pub(super) odd_sdp: bool,
    /// SETUP names another SSRC than is sent.
    pub(super) misnames_ssrc: bool,
    /// Packets of an undeclared type, numbered with the video or apart.
    pub(super) foreign_shares_numbers: Option<bool>,
    /// How many more times than it says its video clock ticks.
    pub(super) haste: usize,
    pub(super) redirects: bool,
}

pub(crate) struct Camera {
    script: Arc<Mutex<Script>>,
    address: SocketAddr,
    _task: JoinSet<()>,
}

impl Camera {
    /// A camera that behaves, until `change` says otherwise. Its frames have about 6 kB.
    pub(crate) async fn start(change: impl FnOnce(&mut Script)) -> Self {
        let clip = Recipe { group: 15, kilobits: 1_500, ..Recipe::new(Codec::H264) }.make().await;
        let sets = units(&clip, 0).into_iter().filter(|unit| is_set(unit));
        let sets: Vec<_> = sets.map(|set| STANDARD.encode(set)).collect();
        let mut script = Script {
            clip,
            sets_in_sdp: Some(sets.join(",")),
            sets_in_stream: true,
            video: "H264/90000",
            audio: "PCMU/12000",
            largest_payload: 1_448,
            ssrc: 1,
            sends_video: true,
            sends_audio: true,
            reported_skew: None,
            is_down: false,
            expires: false,
            description: None,
            quirks: Quirks::default(),
            heard: Vec::new(),
        };
        change(&mut script);
        let script = Arc::new(Mutex::new(script));
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let (address, mut task) = (listener.local_addr().unwrap(), JoinSet::new());
        task.spawn(accept(listener, script.clone()));
        Self { script, address, _task: task }
    }

    /// With the password as people paste it.
    pub(crate) fn url(&self) -> String {
        format!("rtsp://{USER}:{PASSWORD}@{}/cam", self.address)
    }

    /// A source that is quick to try again.
    pub(super) fn source(&self) -> RtspSource {
        let [first, longest] = [20, 80].map(Duration::from_millis);
        RtspSource::new(&self.url()).unwrap().backoff(first, longest)
    }

    pub(crate) fn script<T>(&self, change: impl FnOnce(&mut Script) -> T) -> T {
        change(&mut self.script.lock().unwrap())
    }

    pub(super) fn times_asked(&self, method: &str) -> usize {
        self.script(|script| script.heard.iter().filter(|heard| *heard == method).count())
    }
}

async fn accept(listener: TcpListener, script: Arc<Mutex<Script>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        connections.spawn(converse(stream, script.clone()));
    }
}

async fn converse(mut stream: TcpStream, script: Arc<Mutex<Script>>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (from, mut to) = stream.split();
    let (mut lines, mut request) = (BufReader::new(from).lines(), Vec::new());
    let (mut session, mut ticks) = (Session::default(), interval(Duration::from_secs(1) / 30));
    let mut last_request = Instant::now();
    loop {
        let line = tokio::select! {
            biased;
            line = lines.next_line() => Some(line?.ok_or(io::ErrorKind::UnexpectedEof)?),
            _ = ticks.tick() => None,
        };
        {
            let script = &mut *script.lock().unwrap();
            if script.is_down || script.expires && last_request.elapsed() > SESSION_TIMEOUT {
                return Ok(());
            }
            match line {
                Some(line) if line.is_empty() => {
                    session.answer(&std::mem::take(&mut request), script);
                    last_request = Instant::now();
                }
                Some(line) => request.push(line),
                None if session.is_playing => session.send_frame(script),
                None => {}
            }
        }
        to.write_all(&std::mem::take(&mut session.output)).await?;
    }
}

/// Its counters start from zero, as those of a camera that has rebooted.
#[derive(Default)]
struct Session {
    is_playing: bool,
    streams: usize,
    frame: usize,
    sequences: [u16; 2],
    output: Vec<u8>,
}

impl Session {
    fn answer(&mut self, request: &[String], script: &mut Script) {
        let header = |name| request.iter().find_map(|line| line.strip_prefix(name));
        let [method, url, _] = request[0].split(' ').collect::<Vec<_>>()[..] else { panic!() };
        let password = STANDARD.encode(format!("{USER}:{PASSWORD}"));
        let timeout = if script.expires { SESSION_TIMEOUT.as_secs() } else { 60 };
        let (mut status, mut body) = ("200 OK", String::new());
        let headers = match method {
            _ if header("Authorization: Basic ") != Some(&password) => {
                status = "401 Unauthorized";
                "WWW-Authenticate: Basic realm=\"camera\"".to_owned()
            }
            "DESCRIBE" if script.quirks.redirects && !url.ends_with("/moved") => {
                status = "302 Moved Temporarily";
                format!("Location: {url}/moved")
            }
            "DESCRIBE" => {
                body = script.description.clone().unwrap_or_else(|| describe(script));
                // Some cameras put the password into the addresses that they give out.
                let base = format!("{url}/?password={}/", super::GIVEAWAY);
                format!("Content-Type: application/sdp\r\nContent-Base: {base}")
            }
            "SETUP" => {
                self.streams += 1;
                let transport = header("Transport: ").unwrap();
                if !transport.contains("interleaved") {
                    status = "461 Unsupported Transport";
                }
                let ssrc = if script.quirks.misnames_ssrc { ";ssrc=0BADF00D" } else { "" };
                format!("Session: 1;timeout={timeout}\r\nTransport: {transport}{ssrc}")
            }
            _ => {
                self.is_playing = method == "PLAY" || self.is_playing && method != "TEARDOWN";
                "Session: 1".to_owned()
            }
        };
        if status == "200 OK" {
            script.heard.push(method.into());
        }
        let (number, length) = (header("CSeq: ").unwrap(), body.len());
        let head = format!("RTSP/1.0 {status}\r\nCSeq: {number}\r\n{headers}");
        self.output.extend(format!("{head}\r\nContent-Length: {length}\r\n\r\n{body}").bytes());
    }

    fn send_frame(&mut self, script: &Script) {
        let mut units = units(&script.clip, self.frame);
        units.retain(|unit| script.sends_video && (script.sets_in_stream || !is_set(unit)));
        let Quirks { marks_units, foreign_shares_numbers, haste, .. } = script.quirks;
        if script.quirks.glues_units {
            units = vec![units.join(&[0, 0, 0, 1][..])];
        }
        for (number, unit) in (1..).zip(&units) {
            let payloads = fragments(unit, script.largest_payload);
            for (index, payload) in (1..).zip(&payloads) {
                let marker =
                    index == payloads.len() && marks_units.unwrap_or(number == units.len());
                self.send(0, 3_000 * (1 + haste), marker, payload, script.ssrc);
                if let Some(shares_numbers) =
                    foreign_shares_numbers.filter(|_| self.sequences[0].is_multiple_of(7))
                {
                    self.sequences[0] += u16::from(shares_numbers);
                    let sequence = if shares_numbers { self.sequences[0] } else { 40_000 };
                    self.output.extend([b'$', 0, 0, 16, 0x80, 50]);
                    self.output.extend([&sequence.to_be_bytes()[..], b"timessrcmeta"].concat());
                }
            }
        }
        let rate: usize = script.audio.split('/').nth(1).unwrap().parse().unwrap();
        if script.sends_audio && self.streams == 2 {
            self.send(1, rate / 30, false, &vec![0x80; rate / 30], script.ssrc);
        }
        if let Some(skew) = script.reported_skew.filter(|_| self.frame % 30 == 15) {
            self.report(0, 3_000, 0.0, script.ssrc);
            self.report(1, rate / 30, skew, script.ssrc);
        }
        self.frame += 1;
    }

    fn report(&mut self, stream: u8, ticks: usize, skew: f64, ssrc: u32) {
        let wall_time = ((1e9 + self.frame as f64 / 30.0 + skew) * 2_f64.powi(32)) as u64;
        let timestamp = (self.frame * ticks) as u32;
        let words = [ssrc, (wall_time >> 32) as u32, wall_time as u32, timestamp, 0, 0];
        self.output.extend([b'$', 2 * stream + 1, 0, 28, 0x80, 200, 0, 6]);
        self.output.extend(words.map(u32::to_be_bytes).concat());
    }

    fn send(&mut self, stream: u8, ticks: usize, marker: bool, payload: &[u8], ssrc: u32) {
        let sequence = &mut self.sequences[usize::from(stream)];
        *sequence += 1;
        self.output.extend([b'$', 2 * stream]);
        self.output.extend((12 + payload.len() as u16).to_be_bytes());
        self.output.extend([0x80, u8::from(marker) << 7 | (96 + stream)]);
        self.output.extend(sequence.to_be_bytes());
        self.output.extend([(self.frame * ticks) as u32, ssrc].map(u32::to_be_bytes).concat());
        self.output.extend(payload);
    }
}

fn describe(script: &Script) -> String {
    let sets = script.sets_in_sdp.iter().map(|sets| format!(" sprop-parameter-sets={sets};"));
    let lines = [
        match script.quirks.odd_sdp {
            false => "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0".into(),
            true => {
                "v=0\no=- -5 1700000000.25 IN IP4 cam\nm=application 0 RTP/AVP 107\nc=IN".into()
            }
        },
        format!("m=video 0 RTP/AVP 96\r\na=control:video\r\na=rtpmap:96 {}", script.video),
        format!("a=fmtp:96 packetization-mode=1;{}", sets.collect::<String>()),
        format!("m=audio 0 RTP/AVP 97\r\na=control:audio\r\na=rtpmap:97 {}\r\n", script.audio),
    ];
    lines.join("\r\n")
}

pub(super) fn units(clip: &Clip, frame: usize) -> Vec<Vec<u8>> {
    let mut rest = &from_annex_b(&clip.frame(frame).data)[..];
    let next = || {
        let length = u32::from_be_bytes(rest.split_off(..4)?.try_into().unwrap());
        Some(rest.split_off(..length as usize)?.to_vec())
    };
    std::iter::from_fn(next).collect()
}

fn is_set(unit: &[u8]) -> bool {
    matches!(unit[0] & 0x1f, SPS | PPS)
}

/// A unit whole, or as the fragmentation units of RFC 6184.
fn fragments(unit: &[u8], largest: usize) -> Vec<Vec<u8>> {
    if unit.len() <= largest {
        return vec![unit.to_vec()];
    }
    let pieces = unit[1..].chunks(largest - 2);
    let last = pieces.len() - 1;
    let fragment = |(index, piece): (usize, &[u8])| {
        let ends = u8::from(index == 0) << 7 | u8::from(index == last) << 6;
        [&[unit[0] & 0xe0 | 28, ends | unit[0] & 0x1f], piece].concat()
    };
    pieces.enumerate().map(fragment).collect()
}
