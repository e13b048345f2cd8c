//! The playlists that players scrub with.

use axum::http::{Request, StatusCode};
use tokio::time::{resume, sleep};
use tympan_engine::testing::Synthetic;
use tympan_testkit::programs::ffmpeg;
use tympan_testkit::{run, secs};

use super::site::Site;
use super::text::{Listing, attribute};

const TAG: &str = "#EXT-X-I-FRAME-STREAM-INF:";

#[tokio::test(start_paused = true)]
async fn each_byte_range_decodes_to_the_first_picture_of_its_segment() {
    let site = Site::new().await;
    site.room.add_endpoint("camera", Synthetic::new().video().audio()).unwrap();
    let media = site.first_variant(Site::INDEX).await;
    sleep(secs(7.0)).await;
    let index = site.text(Site::INDEX).await;
    let described = index.lines().find(|line| line.starts_with(TAG)).unwrap();
    assert!(!attribute(described, "CODECS").contains(','), "{described}");

    let name = attribute(described, "URI");
    let next = site.listing(name).await.open.sequence;
    let i_frames = site.listing(&format!("{name}?_HLS_msn={next}")).await;
    let whole = site.listing(&media).await;
    let numbers =
        |of: &Listing| Vec::from_iter(of.segments.iter().map(|it| (it.sequence, it.seconds)));
    assert_eq!((numbers(&i_frames), i_frames.open.sequence), (numbers(&whole), next + 1));
    assert_eq!(i_frames.tag("SERVER-CONTROL"), whole.tag("SERVER-CONTROL"));
    assert!(!i_frames.text.contains("#EXT-X-PART"), "{}", i_frames.text);

    let ranges = i_frames.text.lines().filter_map(|line| line.strip_prefix("#EXT-X-BYTERANGE:"));
    let ranges =
        Vec::from_iter(ranges.map(|it| it.strip_suffix("@0").unwrap().parse::<usize>().unwrap()));
    assert_eq!(ranges.len(), i_frames.segments.len());
    let mut files = Vec::new();
    for (segment, length) in i_frames.segments.iter().zip(ranges) {
        let request = Request::get(format!("/live/r/hls/{}", segment.uri));
        let part = site.send(request.header("range", format!("bytes=0-{}", length - 1))).await;
        assert_eq!((part.status, part.body.len()), (StatusCode::PARTIAL_CONTENT, length));
        let rate = length as f64 * 8.0 / segment.seconds;
        assert!(rate <= 1.1 * attribute(described, "BANDWIDTH").parse::<f64>().unwrap());
        let (init, all) = (site.get(&segment.header).await.body, site.get(&segment.uri).await.body);
        files.push([part.body, all].map(|media| [&init[..], &media].concat()));
    }
    resume();
    let file = tempfile::NamedTempFile::new().unwrap();
    let pictures = async |bytes| {
        std::fs::write(&file, bytes).unwrap();
        let listed =
            run(ffmpeg().arg("-i").arg(file.path()).args(["-an", "-f", "framecrc", "-"])).await;
        let frames = listed.stdout.lines().filter(|it| it.starts_with("0,"));
        Vec::from_iter(frames.map(|it| it.rsplit(' ').next().unwrap().to_owned()))
    };
    for [i_frame, segment] in files {
        assert_eq!(pictures(i_frame).await, pictures(segment).await[..1]);
    }
}

#[tokio::test(start_paused = true)]
async fn audio_alone_has_none() {
    let site = Site::new().await;
    site.room.add_endpoint("microphone", Synthetic::new().audio()).unwrap();
    assert!(!site.text(Site::INDEX).await.contains(TAG));
}
