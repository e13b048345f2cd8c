//! A softphone that sends a tone, and writes down what it hears.

use std::f64::consts::TAU;
use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use serde_json::json;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tympan_integration::{Process, programs, wait_for, within};

use super::free_address;

const WAV_HEADER: usize = 44;

pub(crate) struct Baresip {
    pub(crate) process: Process,
    address: SocketAddr,
    control: TcpStream,
    events: Vec<u8>,
    folder: TempDir,
}

impl Baresip {
    /// A phone that has only `codec`, and answers at once.
    pub(crate) async fn start(codec: &str, hertz: f64) -> Self {
        Self::start_with(codec, hertz, "").await
    }

    /// The same with more lines of `settings`.
    pub(crate) async fn start_with(codec: &str, hertz: f64, settings: &str) -> Self {
        let (folder, address, control) = (TempDir::new().unwrap(), free_address(), free_address());
        let mut command = programs::program("baresip");
        let modules =
            Path::new(command.as_std().get_program()).with_file_name("../lib/baresip/modules");
        let config = format!(
            "sip_listen {address}\nnet_interface 127.0.0.1\nctrl_tcp_listen {control}\n\
             audio_source ausine,{hertz}\nausrc_srate 48000\nausrc_channels 2\n\
             audio_player aubridge,x\nsnd_path {}\nmodule_path {}\n\
             module opus.so\nmodule g711.so\nmodule g722.so\nmodule srtp.so\n{settings}\nmodule ausine.so\nmodule aubridge.so\nmodule sndfile.so\n\
             module_app account.so\nmodule_app menu.so\nmodule_app ctrl_tcp.so\n",
            folder.path().display(),
            modules.display()
        );
        let account = format!("<sip:bo@{address}>;regint=0;answermode=auto;audio_codecs={codec}\n");
        fs::write(folder.path().join("config"), config).unwrap();
        fs::write(folder.path().join("accounts"), account).unwrap();
        let process = Process::spawn(command.arg("-f").arg(folder.path()));
        process.line_after("baresip is ready").await;
        let control = TcpStream::connect(control).await.unwrap();
        Self { process, address, control, events: Vec::new(), folder }
    }

    pub(crate) fn uri(&self, transport: &str) -> String {
        let port = self.address.port() + u16::from(transport == "tls");
        format!("sip:bo@127.0.0.1:{port};transport={transport}")
    }

    pub(crate) async fn command(&mut self, command: &str, parameters: &str) {
        let message = json!({ "command": command, "params": parameters }).to_string();
        self.control.write_all(format!("{}:{message},", message.len()).as_bytes()).await.unwrap();
    }

    /// Waits for an event, which may have come already.
    pub(crate) async fn reports(&mut self, event: &str) {
        while !String::from_utf8_lossy(&self.events).contains(event) {
            assert_ne!(within(event, self.control.read_buf(&mut self.events)).await.unwrap(), 0);
        }
    }

    /// The first channel of all that it has decoded, and its rate.
    fn heard(&self) -> Option<(Vec<f64>, usize)> {
        let mut files = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path());
        let wav = fs::read(files.find(|path| path.to_string_lossy().ends_with("dec.wav"))?).ok()?;
        let (header, samples) = wav.split_at_checked(WAV_HEADER)?;
        let rate = u32::from_le_bytes(*header[24..].first_chunk()?) as usize;
        let frames = samples.chunks_exact(2 * usize::from(header[22]));
        Some((
            frames.map(|frame| f64::from(i16::from_le_bytes([frame[0], frame[1]]))).collect(),
            rate,
        ))
    }

    /// Waits until over 90% of half a second that it hears from now on is the tone `other`, and
    /// checks that under 1% of that is its `own`.
    pub(crate) async fn hears_only(&self, other: f64, own: f64) {
        let before = self.heard().map_or(0, |(samples, _)| samples.len());
        let shares = async || {
            let (samples, rate) = self.heard()?;
            let latest =
                &samples[samples.len().checked_sub(rate / 2).filter(|at| *at >= before)?..];
            Some([other, own].map(|hertz| share_of(hertz, latest, rate)))
        };
        let is_other = |shares: &Option<[f64; 2]>| shares.is_some_and(|[other, _]| other > 0.9);
        let [_, own] =
            wait_for("baresip to hear the other's tone", shares, is_other).await.unwrap();
        assert!(own < 0.01, "its own tone is {own} of what it hears");
    }
}

/// How much of the energy is at `hertz`. Pieces of 50 ms keep a jump in phase from mattering.
fn share_of(hertz: f64, samples: &[f64], rate: usize) -> f64 {
    let pieces = samples.chunks(rate / 20).map(|piece| {
        let along = |wave: fn(f64) -> f64| -> f64 {
            let phases = (0..).map(|n| wave(TAU * hertz * f64::from(n) / rate as f64));
            piece.iter().zip(phases).map(|(sample, phase)| sample * phase).sum()
        };
        let energy: f64 = piece.iter().map(|sample| sample * sample + 1.0).sum();
        2.0 * (along(f64::sin).powi(2) + along(f64::cos).powi(2)) / piece.len() as f64 / energy
    });
    pieces.sum::<f64>() / 10.0
}
