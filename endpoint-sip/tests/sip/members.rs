//! A caller as a member of a room.

use tympan_endpoint_sip::{EndReason, Notice};
use tympan_engine::testing::{Probe, Synthetic};
use tympan_engine::{Item, Kind, Pause};
use tympan_rooms::{Join, Purpose, Rights, Rooms};

use crate::phone::Rtp;
use crate::rig::{Rig, ending, next_event, within};

#[tokio::test]
async fn a_phone_is_held_to_its_rights_and_hangs_up_when_it_is_removed() {
    let (mut rig, rooms) = (Rig::new().await, Rooms::new());
    let member = rooms.join("r", Join::new(Purpose::Phone).peer("phone")).await.unwrap();
    let (room, probe) = (rooms.get("r").unwrap(), Probe::new());
    (rig.room, rig.probe) = (room.engine().clone(), probe.clone());
    rig.room.add_endpoint("probe", probe.clone()).unwrap();
    rig.phone.request("INVITE", &rig.phone.sdp("sendrecv")).await;
    let call = rig.next_call().await.accept().member(member);
    let mut call = rig.room.add_endpoint("phone", call).unwrap();
    let media = rig.phone.acknowledge("200", "").await.media();
    assert_eq!(next_event(&mut call).await, Notice::Answered);
    Rtp::sound(1, 0x11).send(&rig.phone.rtp, media).await;
    rig.room_hears(0x11).await;

    room.set_rights("phone", Rights::all().mute(Kind::Audio, true)).unwrap();
    within("the mute", probe.wait_for(|it| it.items.contains(&Item::Paused(Pause::Muted)))).await;
    Rtp::sound(2, 0x22).send(&rig.phone.rtp, media).await;
    // Its place in the sequence is still filled.
    within("the packet", probe.wait_for(|it| it.packets().count() == 2)).await;
    assert_eq!(rig.room_hears(0x11).await, [0x11]);

    room.set_rights("phone", Rights::all().audience(["host"])).unwrap();
    within("the public track's end", probe.ended(Kind::Audio)).await;
    assert!(rig.room.tracks().iter().map(|it| it.has_audience()).eq([true]));

    rig.room.add_endpoint("tone", Synthetic::new().audio()).unwrap();
    rig.phone_hears(|peak| peak > 1_000).await;
    room.set_rights("phone", Rights::all().subscribe(false)).unwrap();
    rig.phone_hears(|peak| peak < 10).await;

    room.remove("phone").unwrap();
    rig.phone.expect("BYE").await;
    assert_eq!(ending(&mut call).await, EndReason::HungUpHere);
}
