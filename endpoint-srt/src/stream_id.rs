//! What a caller asks for in its stream id.

use tympan_rooms::Purpose;
use tympan_streaming::Knock;

pub(crate) const USAGE: &str =
    "its stream id must be publish:ROOM[:TOKEN], read:ROOM[:TOKEN] or #!::r=ROOM,m=publish,s=TOKEN";

pub(crate) fn parse(id: &str) -> Option<Knock> {
    // FFmpeg before 7 passes on a `#` as the URL has it.
    let (mode, room, key, from) = match id.strip_prefix("#!::").or(id.strip_prefix("%23!::")) {
        // Appendix B.
        Some(pairs) => {
            let value = |key: &str| pairs.split(',').find_map(|pair| pair.strip_prefix(key));
            (value("m=").unwrap_or("request"), value("r=")?, value("s="), value("from="))
        }
        None => {
            let mut parts = id.splitn(3, ':');
            (parts.next()?, parts.next()?, parts.next(), None)
        }
    };
    let purpose = match mode {
        "publish" => Purpose::Publish,
        "read" | "request" => Purpose::Watch,
        _ => return None,
    };
    Some(Knock::new("srt", room, purpose, key.unwrap_or_default()).watching(from))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_name_a_room_a_purpose_and_a_token() {
        let read = |id| parse(id).map(|it| (it.room, it.purpose, it.key));
        for id in ["publish:r:a:b", "#!::u=ann,m=publish,r=r,s=a:b"] {
            assert_eq!(read(id), Some(("r".into(), Purpose::Publish, Some("a:b".into()))));
        }
        for id in ["read:r", "read:r:", "#!::r=r", "%23!::r=r,m=request"] {
            assert_eq!(read(id), Some(("r".into(), Purpose::Watch, None)));
        }
        assert_eq!(parse("#!::r=r,from=mix").unwrap().from.as_deref(), Some("mix"));
        assert_eq!(["", "r", "push:r", "#!::m=publish"].map(read), [None, None, None, None]);
    }
}
