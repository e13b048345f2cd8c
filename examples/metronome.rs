//! A source that clicks, as live HLS in a folder, until Ctrl-C:
//! `cargo run --example metronome --features hls -- out`

use std::num::NonZeroU8;
use std::time::Duration;

use tympan::hls::Hls;
use tympan::rtp::{Frame, FrameWriter};
use tympan::{
    Codec, Context, Endpoint, EndpointError, Engine, Event, Format, Interactive, TrackSpec,
};

const RATE: u32 = 48_000;
const SAMPLES_PER_FRAME: i64 = 480;

struct Metronome(BeatsPerMinute);

struct BeatsPerMinute(NonZeroU8);

impl Interactive for Metronome {
    type Command = BeatsPerMinute;
    type Notice = ();
}

impl Endpoint for Metronome {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        let track = room.publish(TrackSpec::new(Format::audio(Codec::Pcm, RATE, 1)))?;
        let mut track = FrameWriter::new(track);
        let clock = room.clock().clone();
        let (start, mut sample) = (clock.now(), 0);
        loop {
            let frame = Frame::new(self.sound_from(sample), sample, start.add_ticks(sample, RATE));
            tokio::select! {
                biased;
                event = room.next_event() => match event {
                    Some(Event::Command(command)) => self.0 = command.downcast().unwrap_or(self.0),
                    Some(_) => {}
                    None => return Ok(()),
                },
                () = clock.sleep_until(frame.room_time) => {
                    track.send(&frame).await?;
                    sample += SAMPLES_PER_FRAME;
                }
            }
        }
    }
}

impl Metronome {
    /// A frame of 16-bit big-endian samples. Each beat opens with 5 ms of a square wave.
    fn sound_from(&self, first: i64) -> Vec<u8> {
        let beat = i64::from(RATE) * 60 / i64::from(self.0.0.get());
        let levels = (first..first + SAMPLES_PER_FRAME).map(|sample| match sample % beat {
            age @ ..240 => [16_000_i16, -16_000][(age / 24 % 2) as usize],
            _ => 0,
        });
        levels.flat_map(i16::to_be_bytes).collect()
    }
}

#[tokio::main]
async fn main() -> Result<(), EndpointError> {
    let folder = std::env::args_os().nth(1).ok_or("give a folder")?;
    let engine = Engine::new();
    let hls = engine.add_endpoint("hls", Hls::to_directory(folder))?;
    engine.add_endpoint("metronome", Metronome(BeatsPerMinute(120.try_into()?)))?;
    tokio::select! {
        outcome = hls.ended() => return Err(format!("{outcome:?}").into()),
        interrupted = tokio::signal::ctrl_c() => interrupted?,
    }
    engine.shutdown(Duration::from_secs(5)).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn it_clicks_on_the_beat_and_takes_a_new_tempo() {
    let tempo = |beats: u8| BeatsPerMinute(beats.try_into().unwrap());
    let (engine, probe) = (Engine::new(), tympan::testing::Probe::new());
    engine.add_endpoint("probe", probe.clone()).unwrap();
    let metronome = engine.add_endpoint("metronome", Metronome(tempo(60))).unwrap();
    probe.wait_for(|sound| sound.frames() > 210).await;
    metronome.send(tempo(120)).await.unwrap();
    let sound = probe.wait_for(|sound| sound.frames() > 360).await;

    let clicks = sound.packets().filter(|packet| packet.payload[0] != 0);
    let times: Vec<_> = clicks.map(|packet| packet.room_time.as_secs_f64()).collect();
    assert_eq!(times, [0.0, 1.0, 2.0, 2.5, 3.0, 3.5]);
}
