//! Recordings of several people, and of a mixer.

use std::path::{Path, PathBuf};

use tokio::time::sleep;
use tympan::file::FileSource;
use tympan::mixer::Mixer;
use tympan::testing::pause_clock;
use tympan::{Engine, Selection};
use tympan_integration::programs::{avsync_check, ffmpeg};
use tympan_integration::recording::{Fate, H264, Sender, Studio, VP8, assert_near, mp4_clip};
use tympan_integration::{Person, clips, run, secs};

use super::marks::{ADA, DI, Mix};
use super::{codecs, coded, export, probe};

/// A file in which `person` flashes and beeps in the middle of each second.
async fn beacon(person: &Person, seconds: u32, codecs: &str, folder: &Path) -> PathBuf {
    let (file, lit) = (folder.join(format!("{}.mkv", person.peer)), "between(mod(t,1),0.5,0.79)");
    let [bright, dim] = [1, 2].map(|by| person.colour.map(|level| format!("{:02x}", level / by)));
    let (bright, dim) = (bright.concat(), dim.concat());
    let picture = format!("color=0x{dim}:160x90:30,drawbox=c=0x{bright}:t=fill:enable='{lit}'");
    let sound = format!("aevalsrc='0.3*sin(2*PI*{}*t)*{lit}':s=48000", person.hertz);
    let mut make = ffmpeg();
    make.args(["-f", "lavfi", "-i", &picture, "-f", "lavfi", "-i", &sound]);
    run(make.args(["-t", &seconds.to_string()]).args(codecs.split(' ')).arg(&file))
        .await
        .succeeded();
    file
}

#[tokio::test]
async fn people_are_laid_out_as_they_came_and_went() {
    let folder = tempfile::tempdir().unwrap();
    let ada = beacon(&ADA, 6, &format!("{H264} -c:a aac"), folder.path()).await;
    let di = beacon(&DI, 2, &format!("{VP8} -c:a libopus"), folder.path()).await;
    pause_clock();
    let studio = Studio::new();
    sleep(secs(5.0)).await;
    let comes_and_goes = async {
        sleep(secs(2.41)).await;
        studio.play("di", FileSource::new(&di)).await;
        sleep(secs(3.0)).await;
        studio.play("di", FileSource::new(&di)).await;
    };
    tokio::join!(studio.play("ada", FileSource::new(&ada)), comes_and_goes);
    let take = studio.finish().await;
    tokio::time::resume();

    let out = export(&take, |export| export.size(320, 180)).await;
    assert_eq!(codecs(&out).await, ["h264", "aac"]);
    let mix = Mix::of(&out).await;
    for (person, stays) in [(ADA, &[(0.0, 6)][..]), (DI, &[(2.41, 2), (7.41, 2)])] {
        let seen = mix.seen(&person);
        assert_eq!(seen.len(), stays.len(), "{seen:?}");
        for (span, &(start, seconds)) in seen.iter().zip(stays) {
            assert_near(secs(span.start), start, 0.15);
            // The mixer keeps a last picture for up to 200 ms.
            assert_near(secs(span.end), start + seconds as f64 + 0.1, 0.15);
            let offsets = mix.offsets(&person, span);
            assert!(
                offsets.len() == seconds && offsets.iter().all(|it| it.abs() <= 20),
                "{offsets:?}"
            );
        }
    }
    for (time, ada, di) in [(1.0, 1.0, 0.0), (3.0, 0.25, 0.25), (5.0, 1.0, 0.0), (8.0, 0.0, 1.0)] {
        let shares = [mix.share(&ADA, time), mix.share(&DI, time)];
        assert!((shares[0] - ada).abs() + (shares[1] - di).abs() < 0.2, "{shares:?} at {time}");
    }

    let alone = export(&take, |export| export.endpoints(["ada"])).await;
    let recorded = take.path(&take.track("ada", "video").files[0]);
    assert_eq!(coded(&alone, "v").await, coded(&recorded, "v").await);
}

#[tokio::test]
async fn a_long_mute_holds_up_nobody() {
    let sender = Sender::new("libopus", 90).await;
    let muted = |_, time| if (3.95..83.95).contains(&time) { Fate::Muted } else { Fate::Sent };
    pause_clock();
    let studio = Studio::new();
    // The ids that the export would give its own endpoints.
    tokio::join!(
        studio.play("mp4", sender.clone().with_fate(muted)),
        studio.play("picture", sender)
    );
    let take = studio.finish().await;
    tokio::time::resume();

    let out = export(&take, |export| export.size(64, 48)).await;
    avsync_check(&out, &["--seconds", "90", "--marks", "5"]).await;
}

#[tokio::test]
async fn voices_alone_make_a_file_of_sound() {
    let studio = Studio::of(Engine::offline(), Selection::everything());
    let [opus, aac] = [clips::input("single/opus-60ms.ogg"), clips::input("single/adts.aac")];
    let (opus, aac) = (FileSource::new(opus.await), FileSource::new(aac.await));
    tokio::join!(studio.play("ada", opus), studio.play("di", aac));
    let take = studio.finish().await;
    assert_eq!(codecs(&export(&take, |export| export).await).await, ["", "aac"]);
}

#[tokio::test]
async fn a_mixer_is_recorded_by_name_and_its_picture_copied() {
    let clip = mp4_clip().await;
    pause_clock();
    let studio = Studio::of(Engine::new(), Selection::endpoints(["mixer"]));
    studio.engine.add_endpoint("mixer", Mixer::new().size(192, 108)).unwrap();
    studio.play("camera", FileSource::new(clip)).await;
    sleep(secs(0.3)).await;
    let take = studio.finish().await;
    tokio::time::resume();

    assert!(take.report().tracks.iter().all(|track| track.origin == "mixer"));
    let out = export(&take, |export| export).await;
    assert_eq!(probe(&out, "v", "stream=width,height").await, ["192,108"]);
    let recorded = take.path(&take.track("mixer", "video").files[0]);
    assert_eq!(coded(&out, "v").await, coded(&recorded, "v").await);
    avsync_check(&out, &["--seconds", "6"]).await;
}
