//! Tracks that ffmpeg encoded, read as pictures.

use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, Format, Item, RoomTime, Subscription, TrackSpec};
use tympan_media::{
    Colour, LadderWriter, Matrix, Plane, Rect, Scale, Scaler, VideoFrame, VideoReader,
    VideoSettings,
};
use tympan_rtp::bitstream::from_annex_b;
use tympan_rtp::{Frame, FrameReader, FrameWriter};

use crate::audio::ffmpeg;
use crate::rig::at;

/// Reads one picture of 64×48 that ffmpeg encoded with these options.
async fn read(codec: Codec, colour: &str, options: &str, scale: Scale) -> VideoFrame {
    let coded = ffmpeg(&format!("-f lavfi -i color={colour}:s=64x48 -frames:v 1 {options}"), &[]);
    let data = match codec {
        Codec::H264 | Codec::H265 => from_annex_b(&coded),
        // After the headers of the IVF file and its frame.
        _ => coded[44..].to_vec().into(),
    };
    let engine = Engine::new();
    let (camera, viewer) = (join(&engine, "camera").await, join(&engine, "viewer").await);
    let writer = camera.publish(TrackSpec::new(Format::video(codec))).unwrap();
    let mut reader = VideoReader::new(viewer.subscribe(writer.track().id()).unwrap()).unwrap();
    reader.set_scale(scale);
    FrameWriter::new(writer)
        .write(&Frame::new(data, 0, RoomTime::ZERO).with_keyframe(true))
        .unwrap();
    let picture = reader.next_frame().await.unwrap().expect(options);
    assert_eq!(reader.next_frame().await, Ok(None));
    picture
}

#[track_caller]
fn assert_colour(picture: &VideoFrame, colour: [u8; 3]) {
    for (plane, level) in Plane::ALL.into_iter().zip(colour) {
        let pixels = picture.plane(plane);
        assert!(pixels.iter().all(|pixel| pixel.abs_diff(level) <= 3), "{plane:?}: {}", pixels[0]);
    }
}

#[tokio::test(start_paused = true)]
async fn every_codec_and_pixel_format_comes_out_as_8_bit_420() {
    for (codec, options) in [
        (Codec::H264, "-pix_fmt yuv444p -f h264"),
        (Codec::H264, "-pix_fmt yuvj420p -f h264"),
        (Codec::H265, "-pix_fmt yuv420p10 -x265-params log-level=none -f hevc"),
        (Codec::Vp8, "-c:v libvpx -f ivf"),
        (Codec::Vp9, "-vf scale=out_range=pc -color_range pc -c:v libvpx-vp9 -f ivf"),
        (Codec::Av1, "-c:v libaom-av1 -f ivf"),
    ] {
        let picture = read(codec, "red", options, Scale::Original).await;
        assert_eq!((picture.width(), picture.height()), (64, 48));
        assert_colour(&picture, [81, 90, 240]);
    }
}

#[tokio::test(start_paused = true)]
async fn pixels_are_made_square_before_a_picture_is_fitted() {
    let options = "-vf setsar=3/2 -colorspace bt709 -f h264";
    for (scale, size) in [
        (Scale::Original, (96, 48)),
        (Scale::Fit(200, 200), (200, 100)),
        (Scale::Fit(99, 21), (42, 20)),
        (Scale::Exact(31, 33), (31, 33)),
    ] {
        let picture = read(Codec::H264, "white", options, scale).await;
        assert_eq!(
            (picture.width(), picture.height(), picture.matrix()),
            (size.0, size.1, Matrix::Bt709)
        );
        assert_colour(&picture, [235, 128, 128]);
    }
}

#[test]
fn a_scaler_keeps_the_halves_of_an_odd_picture_and_refuses_impossible_sizes() {
    let mut picture = VideoFrame::black(33, 17, RoomTime::ZERO);
    picture.plane_mut(Plane::Y).chunks_mut(33).for_each(|row| row[16..].fill(200));
    let mut scaler = Scaler::new();
    let scaled = scaler.scale(&picture, Scale::Exact(100, 50)).unwrap();
    assert!(scaled.plane(Plane::Y).chunks(100).all(|row| (row[40], row[99]) == (16, 200)));
    assert!(scaler.scale(&picture, Scale::Exact(0, 50)).is_err());
    assert!(scaler.scale(&picture, Scale::Fit(u32::MAX, u32::MAX)).is_err());
}

#[tokio::test(start_paused = true)]
async fn a_picture_is_drawn_into_its_area_in_the_colours_of_the_canvas() {
    let options =
        "-vf format=rgb24,scale=out_color_matrix=bt709,format=yuv420p -colorspace bt709 -f h264";
    let green = read(Codec::H264, "lime", options, Scale::Original).await;
    assert_colour(&green, [173, 42, 26]);
    // Halved, enlarged beyond two edges, and at its own size.
    for area in [Rect::new(8, 4, 32, 24), Rect::new(-10, 20, 101, 77), Rect::new(2, 2, 64, 48)] {
        let [mut drawn, mut filled] = [(); 2].map(|()| VideoFrame::black(80, 60, RoomTime::ZERO));
        Scaler::new().draw(&green, &mut drawn, area).unwrap();
        filled.fill(area, Colour::rgb(0, 255, 0));
        for plane in Plane::ALL {
            let mut pairs = drawn.plane(plane).iter().zip(filled.plane(plane));
            assert!(pairs.all(|(a, b)| a.abs_diff(*b) <= 3), "{plane:?} of {area:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn halving_averages_and_drawing_on_a_decoded_picture_leaves_its_clones_alone() {
    let white = read(Codec::H264, "white", "-f h264", Scale::Original).await;
    let mut marked = white.clone();
    marked.fill(Rect::new(3, 0, 3, 3), Colour::BLACK);
    for (picture, corner) in [(&marked, [235, 126, 16, 235, 180, 126]), (&white, [235; 6])] {
        let mut half = VideoFrame::black(32, 24, RoomTime::ZERO);
        Scaler::new().draw(picture, &mut half, Rect::new(0, 0, 32, 24)).unwrap();
        assert_eq!([0, 1, 2, 32, 33, 34].map(|at| half.plane(Plane::Y)[at]), corner);
    }
}

#[tokio::test(start_paused = true)]
async fn a_ladder_has_its_keyframes_together_whichever_rendition_starts_or_is_asked() {
    let picture = read(Codec::H264, "red", "-f h264", Scale::Original).await;
    let engine = Engine::new();
    let (camera, viewer) = (join(&engine, "camera").await, join(&engine, "viewer").await);
    let spec = TrackSpec::new(Format::video(Codec::H264));
    let mut writers = camera.publish_variants(spec, ["full", "24p"]).unwrap();
    let track = writers[0].track().clone();
    let smaller = [(writers.remove(1), 24)];
    let mut ladder = LadderWriter::new(writers.remove(0), smaller, VideoSettings::new()).unwrap();
    let subscribe = |variant: usize| {
        let subscription = Subscription::new().variant(track.variants()[variant].id());
        FrameReader::new(viewer.subscribe_with(track.id(), subscription).unwrap())
    };

    let (mut readers, mut keyframes) = (vec![subscribe(0)], [Vec::new(), Vec::new()]);
    for tenth in 0..50 {
        viewer.clock().sleep_until(at(f64::from(tenth) / 10.0)).await;
        match tenth {
            7 => readers.push(subscribe(1)),
            22 => readers[1].reader().request_keyframe(),
            _ => {}
        }
        ladder.send(picture.clone().with_time(at(f64::from(tenth) / 10.0))).await.unwrap();
        for (reader, keyframes) in readers.iter_mut().zip(&mut keyframes) {
            let frame = loop {
                if let Item::Media(frame) = reader.next().await.unwrap() {
                    break frame;
                }
            };
            keyframes.extend(frame.keyframe.then_some(tenth));
        }
    }
    assert_eq!(keyframes, [vec![0, 7, 22, 42], vec![7, 22, 42]]);
}
