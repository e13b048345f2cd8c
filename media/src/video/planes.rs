//! Moves pixels between our frames and FFmpeg's, and turns them.

use ffmpeg_next::format::Pixel;
use ffmpeg_next::{color, frame};
use tympan_engine::Rotation;

use crate::{Matrix, Plane, VideoFrame};

/// The top left `width`×`height` pixels of `picture`. Beyond its edge, the edge is repeated.
pub(super) fn export(picture: &VideoFrame, (width, height): (u32, u32)) -> frame::Video {
    let mut frame = frame::Video::new(Pixel::YUV420P, width, height);
    for (index, plane) in Plane::ALL.into_iter().enumerate() {
        let (stride, mut rows, mut from) = (frame.stride(index), picture.rows(plane), &[][..]);
        for to in frame.data_mut(index).chunks_exact_mut(stride) {
            from = rows.next().map_or(from, |row| &row[..row.len().min(stride)]);
            let (inside, beyond) = to.split_at_mut(from.len());
            inside.copy_from_slice(from);
            beyond.fill(from[from.len() - 1]);
        }
    }
    frame
}

/// `picture`, flipped left to right if it is `mirrored`, and then turned clockwise.
pub(super) fn orient(picture: &VideoFrame, rotation: Rotation, mirrored: bool) -> VideoFrame {
    let (width, height) = turned((picture.width(), picture.height()), rotation);
    let mut upright =
        VideoFrame::black(width, height, picture.time()).with_matrix(picture.matrix());
    for plane in Plane::ALL {
        let (from, (last_x, last_y)) =
            (Vec::from_iter(picture.rows(plane)), picture.plane_size(plane));
        let (last_x, last_y, (columns, _)) = (last_x - 1, last_y - 1, upright.plane_size(plane));
        for (y, row) in upright.plane_mut(plane).chunks_exact_mut(columns).enumerate() {
            for (x, pixel) in row.iter_mut().enumerate() {
                let (x, y) = match rotation {
                    Rotation::Upright => (x, y),
                    Rotation::Quarter => (y, last_y - x),
                    Rotation::Half => (last_x - x, last_y - y),
                    Rotation::ThreeQuarters => (last_x - y, x),
                };
                *pixel = from[y][if mirrored { last_x - x } else { x }];
            }
        }
    }
    upright
}

pub(super) fn turned((width, height): (u32, u32), rotation: Rotation) -> (u32, u32) {
    match rotation {
        Rotation::Quarter | Rotation::ThreeQuarters => (height, width),
        Rotation::Upright | Rotation::Half => (width, height),
    }
}

/// For a code point of H.273.
pub(super) fn matrix_of(code: u8) -> Matrix {
    match code {
        // SMPTE 240M is within a percent of BT.709.
        1 | 7 => Matrix::Bt709,
        9 | 10 => Matrix::Bt2020,
        _ => Matrix::Bt601,
    }
}

pub(super) fn space_of(matrix: Matrix) -> color::Space {
    match matrix {
        Matrix::Unstated | Matrix::Bt601 => color::Space::SMPTE170M,
        Matrix::Bt709 => color::Space::BT709,
        Matrix::Bt2020 => color::Space::BT2020NCL,
    }
}
