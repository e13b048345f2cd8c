//! The framing of an Opus packet, by RFC 6716 §3.

const MAX_SAMPLES: u32 = 5_760;

/// How many samples at 48 kHz an Opus packet lasts; `None` if it is malformed.
pub fn opus_ticks(packet: &[u8]) -> Option<u32> {
    let toc = *packet.first()?;
    let frame = match usize::from(toc >> 3) {
        silk @ ..12 => [480, 960, 1_920, 2_880][silk % 4],
        hybrid @ 12..16 => [480, 960][hybrid % 2],
        celt => [120, 240, 480, 960][celt % 4],
    };
    let frames = match toc & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => u32::from(packet.get(1)? & 0x3f),
    };
    Some(frame * frames).filter(|samples| (1..=MAX_SAMPLES).contains(samples))
}

/// Makes a packet of each frame in `packet`, and leaves out its padding.
pub(crate) fn split(packet: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (&toc, mut rest) = packet.split_first()?;
    // The other codes are spelt as the byte that says the same in code 3.
    let layout = match toc & 3 {
        0 => 1,
        1 => 2,
        2 => 0x82,
        _ => *rest.split_off_first()?,
    };
    let (variable, mut padded) = (layout & 0x80 != 0, layout & 0x40 != 0);
    let count = usize::from(layout & 0x3f);
    while padded {
        let padding = *rest.split_off_first()?;
        rest = &rest[..rest.len().checked_sub(padding.min(254).into())?];
        padded = padding == 255;
    }
    let even = rest.len().checked_div(count)?;
    let sizes: Vec<_> = (1..count)
        .map(|_| if variable { take_size(&mut rest) } else { Some(even) })
        .collect::<Option<_>>()?;
    let mut frames: Vec<_> =
        sizes.into_iter().map(|size| rest.split_off(..size)).collect::<Option<_>>()?;
    frames.push(rest);
    Some(frames.into_iter().map(|frame| [&[toc & !3], frame].concat()).collect())
}

fn take_size(data: &mut &[u8]) -> Option<usize> {
    match usize::from(*data.split_off_first()?) {
        small @ ..252 => Some(small),
        low => Some(low + 4 * usize::from(*data.split_off_first()?)),
    }
}
