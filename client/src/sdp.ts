/** The SDP fragments that carry ICE candidates and restarts (RFC 8840). */

function lines(sdp: string): string[] {
  return sdp.split(/\r?\n/).filter((line) => line !== "");
}

function joined(sdp: string[]): string {
  return sdp.map((line) => `${line}\r\n`).join("");
}

function first(sdp: string, prefix: string): string {
  const found = lines(sdp).find((line) => line.startsWith(prefix));
  if (found === undefined) throw new Error(`The session description has no ${prefix} line.`);
  return found;
}

/** The ICE credentials of `offer`, then `attributes`. All media is bundled, so the first section speaks for all. */
export function fragment(offer: string, attributes: string[] = []): string {
  const head = ["m=", "a=mid:", "a=ice-ufrag:", "a=ice-pwd:"].map((prefix) => first(offer, prefix));
  return joined([...head, ...attributes.map((attribute) => `a=${attribute}`)]);
}

/** `answer`, with the credentials and candidates of the server's reply to an ICE restart. */
export function restarted(answer: string, reply: string): string {
  const isCandidate = (line: string): boolean => /^a=(candidate:|end-of-candidates)/.test(line);
  const candidates = lines(reply).filter(isCandidate);
  return joined(
    lines(answer).flatMap((line) => {
      if (line.startsWith("a=ice-ufrag:")) return [first(reply, "a=ice-ufrag:")];
      if (line.startsWith("a=ice-pwd:")) return [first(reply, "a=ice-pwd:")];
      if (line.startsWith("a=mid:")) return [line, ...candidates.splice(0)];
      return isCandidate(line) ? [] : [line];
    }),
  );
}

/**
 * Sets or clears Opus's `stereo` in each section, by its mid. The parameter says what its writer wants to receive
 * (RFC 7587, section 6.1), so in our offer it decides what is played, and in the answer what is sent.
 */
export function withStereo(sdp: string, isStereo: (mid: string) => boolean): string {
  const sections = sdp.split(/^(?=m=)/m).map((section) => {
    const type = /^a=rtpmap:(\d+) opus\//im.exec(section)?.[1];
    if (type === undefined) return section;
    const prefix = `a=fmtp:${type} `;
    const given = lines(section).find((line) => line.startsWith(prefix)) ?? prefix;
    const parameters = given.slice(prefix.length).split(/;\s*/).filter((each) => each && !each.startsWith("stereo="));
    if (isStereo(first(section, "a=mid:").slice("a=mid:".length))) parameters.push("stereo=1");
    const others = lines(section).filter((line) => line !== given);
    return joined(parameters.length > 0 ? [...others, prefix + parameters.join(";")] : others);
  });
  return sections.join("");
}
