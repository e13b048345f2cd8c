/** A room as a diagram: those who publish, their tracks, and those who only read. */

import { type Endpoint, textIn, type Track } from "./api.js";
import { html, type Row, svg } from "./dom.js";
import { count } from "./units.js";

const [WIDTH, ROW, HEIGHT] = [480, 48, 38];
const COLUMNS = { publishers: [0, 150], tracks: [180, 110], readers: [340, 140] } as const;
/** Where the tracks meet, to be offered to every reader. */
const BUS = 315;
const MOST_PUBLISHERS = 30;
/** More readers of one type than this share a box. */
const MOST_ALIKE = 3;
const OUTPUTS = ["hls", "recording", "restream"];

interface Flow {
  endpoints: Endpoint[];
  /** The ids of the peers that have not come only to publish. */
  receivers: Set<string>;
}

function box(column: keyof typeof COLUMNS, row: number, title: string, detail: string): SVGElement {
  const [x, width] = COLUMNS[column];
  // An inner <svg> cuts off a long name.
  return svg(
    "svg",
    { x, y: row * ROW, width, height: HEIGHT, class: column },
    svg("title", {}, `${title}: ${detail}`),
    svg("rect", { x: 0.5, y: 0.5, width: width - 1, height: HEIGHT - 1, rx: 6 }),
    svg("text", { x: 8, y: 16 }, title),
    svg("text", { x: 8, y: 31, class: "detail" }, detail),
  );
}

function link(fromX: number, fromRow: number, toX: number, toRow: number, kind = ""): SVGElement {
  const [from, to, middle] = [fromRow * ROW + HEIGHT / 2, toRow * ROW + HEIGHT / 2, (fromX + toX) / 2];
  return svg("path", { class: kind, d: `M${fromX} ${from}C${middle} ${from} ${middle} ${to} ${toX} ${to}` });
}

function labelOf({ id, type, metadata }: Endpoint): [string, string] {
  return [textIn(metadata, "name") || id, `${type} ${type === "peer" ? "" : textIn(metadata, "state")}`];
}

function draw({ endpoints, receivers }: Flow): SVGElement {
  const onlyReads = ({ id, type, tracks }: Endpoint): boolean => tracks.length === 0 && (OUTPUTS.includes(type) || receivers.has(id));
  const publishers = endpoints.filter((endpoint) => !onlyReads(endpoint)).slice(0, MOST_PUBLISHERS);
  // A camera that has no track yet still gets a row.
  const tracks = publishers.flatMap<Track | Endpoint>((publisher) => (publisher.tracks.length > 0 ? publisher.tracks : publisher));
  const readers = endpoints.filter(onlyReads);
  const readerLabels = [...new Set(readers.map(({ type }) => type))].flatMap((type) => {
    const alike = readers.filter((reader) => reader.type === type);
    return alike.length > MOST_ALIKE ? [[count(alike.length, "endpoint"), type] as const] : alike.map(labelOf);
  });

  const parts: SVGElement[] = [];
  const [left, middle] = [COLUMNS.publishers[1], COLUMNS.tracks[0]];
  for (const publisher of publishers) {
    const rows = publisher.tracks.map((track) => tracks.indexOf(track));
    const own = rows.length > 0 ? rows.reduce((sum, row) => sum + row) / rows.length : tracks.indexOf(publisher);
    parts.push(box("publishers", own, ...labelOf(publisher)), ...rows.map((row) => link(left, own, middle, row)));
    const sources = publisher.tracks.flatMap((track) => track.sources ?? []).map((id) => tracks.findIndex((track) => track.id === id));
    parts.push(...sources.filter((row) => row >= 0).map((row) => link(left, own, middle, row, "source")));
  }
  const rows = Math.max(tracks.length, readerLabels.length, 1);
  const meeting = (rows - 1) / 2;
  const real = tracks.filter((track) => "codec" in track);
  for (const track of real) {
    const row = tracks.indexOf(track);
    parts.push(box("tracks", row, track.codec, `${track.kind} ${track.id}`));
    if (readerLabels.length > 0) parts.push(link(middle + COLUMNS.tracks[1], row, BUS, meeting));
  }
  readerLabels.forEach(([title, detail], row) => {
    parts.push(box("readers", row, title, detail));
    if (real.length > 0) parts.push(link(BUS, meeting, COLUMNS.readers[0], row));
  });
  const label = `${count(publishers.length, "publisher")}, ${count(real.length, "track")} and ${count(readers.length, "other endpoint")}`;
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${rows * ROW - ROW + HEIGHT}`, role: "img", "aria-label": label }, ...parts);
}

export function diagram(): Row<Flow> {
  const element = html("div", { id: "diagram", "data-empty": "The room has no endpoint." });
  return {
    element,
    show(flow) {
      element.replaceChildren(...(flow.endpoints.length > 0 ? [draw(flow)] : []));
    },
  };
}
