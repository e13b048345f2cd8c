//! The dependency descriptor (the AV1 RTP specification's appendix A), which names the layers of
//! AV1 and H.264.

use str0m::rtp::dependency_descriptor::{
    DecodeTargetIndication, DependencyDescriptor, DependencyDescriptorReceiver,
    ReceivedDependencyDescriptor,
};

use crate::layering::Layering;

/// `None` while the structure that it refers to is missing.
pub(super) fn read(
    receiver: &mut DependencyDescriptorReceiver,
    descriptor: &DependencyDescriptor,
) -> Option<Layering> {
    let ReceivedDependencyDescriptor::Parsed { descriptor: frame, .. } =
        receiver.receive(descriptor)
    else {
        return None;
    };
    let structure = receiver.latest_shared_structure()?;
    let (template, targets) = (structure.template(frame.template_id)?, structure.decode_targets());
    let layers_where = |holds: &dyn Fn(usize) -> bool| {
        let chosen = targets.iter().enumerate().filter(|(index, _)| holds(*index));
        chosen.fold(0, |layers, (_, target)| layers | 1 << target.spatial_layer_id)
    };
    let indication = |target: usize| frame.decode_target_indications.get(target).copied();
    let spatial = template.spatial_layer_id;
    let own = targets.iter().enumerate().filter(|(_, target)| target.spatial_layer_id == spatial);
    let (full_rate, _) = own.max_by_key(|(_, target)| target.temporal_layer_id)?;
    let up_switch = indication(full_rate) == Some(DecodeTargetIndication::Switch);
    let sizes = frame.attached_structure.as_ref().map(|structure| {
        let sizes = structure.resolutions().unwrap_or_default().iter();
        sizes.map(|size| Some((size.width, size.height))).collect()
    });
    let active = frame.updated_active_decode_targets_bitmask();
    Some(Layering {
        spatial,
        temporal: Some((template.temporal_layer_id, up_switch)),
        follows_layer: frame.is_first_packet && spatial > 0 && frame.frame_diffs.contains(&1),
        ends_layer: frame.is_last_packet,
        needed_by: layers_where(&|it| indication(it) != Some(DecodeTargetIndication::NotPresent)),
        active: active.map(|mask| layers_where(&|target| mask >> target & 1 == 1)),
        sizes,
    })
}
