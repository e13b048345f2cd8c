//! Speech that is queued, played in real time, and can be cut off.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tympan_engine::RoomTime;

use super::FRAMES_PER_SECOND;
use crate::resample::check_rate;
use crate::{AudioFrame, AudioWriter, Error};

const MAX_QUEUED: Duration = Duration::from_secs(300);
/// Speech that is cut off fades within this part of a second, so that it does not click.
const FADES_PER_SECOND: u32 = 200;
/// More than the silence with which any encoder pads the end of an utterance.
const BREATH: Duration = Duration::from_millis(60);

/// Plays queued audio into a track at the pace of the room's clock, and can stop in mid-word.
///
/// The track tells its readers when the voice [speaks](tympan_engine::Item::Speaking), and carries
/// nothing in between. It ends when the voice is dropped.
pub struct Voice {
    queue: watch::Sender<Queue>,
    task: JoinHandle<()>,
    rate: u32,
    channels: u8,
}

#[derive(Default)]
struct Queue {
    samples: VecDeque<f32>,
    /// Stays set until the last of the samples has been written.
    speaking: bool,
    failure: Option<Error>,
}

impl Voice {
    /// A voice that is given samples at `rate` Hz in `channels` channels. It runs on a task of the
    /// current tokio runtime.
    pub fn new(writer: AudioWriter, rate: u32, channels: u8) -> Result<Self, Error> {
        check_rate(rate)?;
        if channels == 0 {
            return Err(Error::Unsupported("a voice with no channels".into()));
        }
        let queue = watch::Sender::new(Queue::default());
        let mut player = Player { writer, queue: queue.clone(), rate, channels };
        let task = tokio::spawn(async move {
            let failure = player.run().await.err();
            player.queue.send_replace(Queue { failure, ..Queue::default() });
        });
        Ok(Self { queue, task, rate, channels })
    }

    /// Queues interleaved samples, with 1.0 as full scale. Up to five minutes may wait.
    pub fn say(&self, samples: &[f32]) -> Result<(), Error> {
        let mut outcome = Ok(());
        self.queue.send_modify(|queue| {
            if let Some(failure) = &queue.failure {
                outcome = Err(failure.clone());
            } else if !samples.len().is_multiple_of(self.channels.into()) {
                outcome = Err(Error::Unsupported("channels of different lengths".into()));
            } else if self.duration_of(queue.samples.len() + samples.len()) > MAX_QUEUED {
                outcome = Err(Error::QueueFull);
            } else {
                queue.samples.extend(samples);
                queue.speaking |= !samples.is_empty();
            }
        });
        outcome
    }

    /// How much has been queued and not played yet.
    pub fn queued(&self) -> Duration {
        self.duration_of(self.queue.borrow().samples.len())
    }

    /// Drops all that is queued, and gives its length. The track is silent within about 30 ms.
    pub fn interrupt(&self) -> Duration {
        let channels = usize::from(self.channels);
        let fade = (self.rate / FADES_PER_SECOND) as usize;
        let mut dropped = 0;
        self.queue.send_modify(|Queue { samples, .. }| {
            dropped = samples.len();
            samples.truncate(fade * channels);
            for (index, sample) in samples.iter_mut().enumerate() {
                *sample *= 1.0 - (index / channels) as f32 / fade as f32;
            }
        });
        self.duration_of(dropped)
    }

    /// Waits until all that is queued has been played. Safe to cancel.
    pub async fn finished(&self) -> Result<(), Error> {
        let mut queue = self.queue.subscribe();
        let queue = queue.wait_for(|queue| !queue.speaking).await.map_err(|_| Error::Stopped)?;
        queue.failure.clone().map_or(Ok(()), Err)
    }

    fn duration_of(&self, samples: usize) -> Duration {
        Duration::from_secs((samples / usize::from(self.channels)) as u64) / self.rate
    }
}

impl Drop for Voice {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl fmt::Debug for Voice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Voice").field("queued", &self.queued()).finish_non_exhaustive()
    }
}

struct Player {
    writer: AudioWriter,
    queue: watch::Sender<Queue>,
    rate: u32,
    channels: u8,
}

impl Player {
    async fn run(&mut self) -> Result<(), Error> {
        let clock = self.writer.writer().clock().clone();
        let (mut queue, mut time) = (self.queue.subscribe(), clock.now());
        while queue.wait_for(|queue| queue.speaking).await.is_ok() {
            self.writer.writer().ready().await?;
            self.writer.writer().set_speaking(true)?;
            time = time.max(clock.now());
            clock.sleep_until(time).await;
            while let Some(frame) = self.take_frame(time) {
                time = frame.end();
                self.writer.send(frame).await?;
                clock.sleep_until(time).await;
            }
            self.writer.flush().await?;
            self.writer.writer().set_speaking(false)?;
            time = time + BREATH;
            self.queue.send_modify(|queue| {
                queue.samples.shrink_to_fit();
                queue.speaking = !queue.samples.is_empty();
            });
        }
        Ok(())
    }

    fn take_frame(&self, time: RoomTime) -> Option<AudioFrame> {
        let size = (self.rate / FRAMES_PER_SECOND) as usize * usize::from(self.channels);
        let mut taken = Vec::new();
        self.queue.send_modify(|Queue { samples, .. }| {
            taken.extend(samples.drain(..size.min(samples.len())));
        });
        (!taken.is_empty()).then(|| AudioFrame::new(taken, self.rate, self.channels, time))
    }
}
