//! Saves every track to a file of its own:
//! `cargo run --example save_tracks --features file -- talk.mp4 out`
//!
//! H.264 and H.265 are saved as Annex B, and PCM as it is. Any other codec's frames each follow
//! their length in four bytes, which no player reads.

use std::path::PathBuf;

use tokio::fs::{File, create_dir_all};
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::task::JoinSet;
use tympan::file::FileSource;
use tympan::rtp::{FrameReader, bitstream};
use tympan::{
    Codec, Context, Endpoint, EndpointError, Engine, Event, Item, Outcome, SubscribeError,
    Subscription, TrackReader,
};

struct SaveTracks {
    folder: PathBuf,
}

impl Endpoint for SaveTracks {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        create_dir_all(&self.folder).await?;
        let mut saving = JoinSet::new();
        loop {
            let track = tokio::select! {
                Some(saved) = saving.join_next() => { saved??; continue }
                event = room.next_event() => match event {
                    Some(Event::TrackAdded(track)) => track,
                    Some(_) => continue,
                    None => break,
                },
            };
            match room.subscribe_with(track.id(), Subscription::new().largest_variant()) {
                Ok(reader) => _ = saving.spawn(save(reader, self.folder.clone())),
                Err(SubscribeError::Gone(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        saving.join_all().await.into_iter().collect()
    }
}

async fn save(reader: TrackReader, folder: PathBuf) -> Result<(), EndpointError> {
    let (id, codec) = (reader.track().id(), reader.track().format().codec);
    let extension = codec.to_string().replace('.', "").to_lowercase();
    let mut file = BufWriter::new(File::create(folder.join(format!("{id}.{extension}"))).await?);
    let mut frames = FrameReader::new(reader);
    while let Some(item) = frames.next().await {
        let Item::Media(frame) = item else { continue };
        match codec {
            Codec::H264 | Codec::H265 => {
                file.write_all(&bitstream::to_annex_b(&frame.data)).await?
            }
            Codec::Pcm => file.write_all(&frame.data).await?,
            _ => {
                file.write_u32(frame.data.len().try_into()?).await?;
                file.write_all(&frame.data).await?;
            }
        }
    }
    Ok(file.flush().await?)
}

#[tokio::main]
async fn main() -> Result<(), EndpointError> {
    let mut arguments = std::env::args_os().skip(1);
    let (input, folder) =
        arguments.next().zip(arguments.next()).ok_or("give a file and a folder")?;
    let engine = Engine::offline();
    let saver = engine.add_endpoint("saver", SaveTracks { folder: folder.into() })?;
    let file = engine.add_endpoint("file", FileSource::new(input))?;
    engine.start();
    let played = file.ended().await;
    engine.shutdown(std::time::Duration::from_secs(60)).await;
    match (played, saver.ended().await) {
        (Outcome::Finished, Outcome::Finished) => Ok(()),
        failed => Err(format!("{failed:?}").into()),
    }
}

#[tokio::test(start_paused = true)]
async fn the_largest_variant_and_the_sound_are_saved_and_a_vanished_track_is_not() {
    use std::time::Duration;
    use tympan::testing::{Synthetic, join};
    use tympan::{Format, TrackSpec};

    let (engine, folder) = (Engine::new(), tempfile::tempdir().unwrap());
    let fickle = join(&engine, "fickle").await;
    let saver = engine.add_endpoint("saver", SaveTracks { folder: folder.path().into() }).unwrap();
    drop(fickle.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap());
    let camera = Synthetic::new().variants([(32, 32), (96, 64)]).audio();
    let camera = engine.add_endpoint("camera", camera.lasting(Duration::from_secs(3))).unwrap();
    camera.ended().await;
    engine.remove_endpoint("saver").unwrap();
    assert_eq!(saver.ended().await, Outcome::Finished);

    let files = folder.path().read_dir().unwrap().map(|file| file.unwrap().path());
    let mut files: Vec<_> = files.collect();
    files.sort_by_key(|file| file.extension().map(ToOwned::to_owned));
    let [video, sound] = &files[..] else { panic!("{files:?}") };
    assert_eq!(sound.metadata().unwrap().len(), 3 * 48_000 * 2);
    let entries = "-v error -count_frames -of csv -show_entries stream=width,nb_read_frames";
    let probe = std::process::Command::new("ffprobe").args(entries.split(' ')).arg(video).output();
    assert_eq!(probe.unwrap().stdout, b"stream,96,90\n");
}
