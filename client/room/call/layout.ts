/** Where the tiles go. Each shows its whole picture, so the best layout is the one that makes the pictures largest. */

export interface Rectangle {
  left: number;
  top: number;
  width: number;
  height: number;
}

const GAP = 8;
/** The strip of people beside a share takes this much of the side that can spare it, and no more than this many pixels. */
const [STRIP_SHARE, WIDEST_STRIP] = [0.2, 220];

/** The tiles for pictures of these aspect ratios, in rows that are centred in `box`. */
function rowsOf(aspects: number[], box: Rectangle, columns: number): Rectangle[] {
  const rows = Math.ceil(aspects.length / columns);
  const cell = { width: (box.width + GAP) / columns - GAP, height: (box.height + GAP) / rows - GAP };
  const width = Math.max(Math.min(cell.width, cell.height * Math.max(...aspects)), 0);
  const height = Math.max(Math.min(cell.height, cell.width / Math.min(...aspects)), 0);
  const start = (room: number, count: number, size: number): number => (room + GAP - count * (size + GAP)) / 2;
  return aspects.map((_, index) => {
    const [row, column] = [Math.floor(index / columns), index % columns];
    const left =
      box.left + start(box.width, Math.min(columns, aspects.length - row * columns), width) + column * (width + GAP);
    return { left, top: box.top + start(box.height, rows, height) + row * (height + GAP), width, height };
  });
}

function pictureArea(aspects: number[], tiles: Rectangle[]): number {
  const areas = tiles.map(
    ({ width, height }, index) => Math.min(width, height * (aspects[index] ?? 1)) ** 2 / (aspects[index] ?? 1),
  );
  return areas.reduce((sum, area) => sum + area, 0);
}

function best(aspects: number[], layouts: Rectangle[][]): Rectangle[] {
  const area = (tiles: Rectangle[]): number => pictureArea(aspects, tiles.slice(0, aspects.length));
  return layouts.reduce((best, tiles) => (area(tiles) > area(best) ? tiles : best), layouts[0] ?? []);
}

function fill(aspects: number[], box: Rectangle): Rectangle[] {
  return best(
    aspects,
    aspects.map((_, index) => rowsOf(aspects, box, index + 1)),
  );
}

/** The tiles of the `featured` pictures, then those of the others, which get a strip below or beside them. */
export function layOut(featured: number[], others: number[], width: number, height: number): Rectangle[] {
  const whole = { left: 0, top: 0, width, height };
  if (featured.length === 0 || others.length === 0) return fill([...featured, ...others], whole);
  const [across, down] = [Math.min(width * STRIP_SHARE, WIDEST_STRIP), Math.min(height * STRIP_SHARE, WIDEST_STRIP)];
  const splits = [
    [
      { ...whole, height: height - down - GAP },
      { ...whole, top: height - down, height: down },
    ],
    [
      { ...whole, width: width - across - GAP },
      { ...whole, left: width - across, width: across },
    ],
  ] as const;
  return best(
    featured,
    splits.map(([main, strip]) => [...fill(featured, main), ...fill(others, strip)]),
  );
}
