export const STYLE = `
:host { position: relative; display: block; aspect-ratio: 16 / 9; overflow: hidden; background: #000; color: #fff; font: 14px/1.4 system-ui, sans-serif; color-scheme: dark; }
:host([hidden]), [hidden], .name:empty, .note:empty, .detail:empty { display: none !important; }
* { box-sizing: border-box; margin: 0; }
:focus-visible { outline: 2px solid var(--tympan-accent, #f2b24c); outline-offset: 1px; }

.wall { position: absolute; inset: 0; display: grid; gap: 2px; grid-auto-rows: minmax(0, 1fr); grid-template-columns: repeat(var(--columns, 1), minmax(0, 1fr)); }
.screen { position: relative; container-type: inline-size; overflow: hidden; background: #000; }
::slotted(video) { display: block; width: 100%; height: 100%; object-fit: contain; }

.slate { position: absolute; inset: 0; display: grid; place-content: center; gap: 0.4em; padding: 1em; background: #07090c; text-align: center; }
.slate.clear { background: none; }
.title { font-size: clamp(14px, 2.6cqw, 20px); }
.detail { color: #9aa6b8; }

button, select { min-height: 36px; padding: 0 0.7em; border: 0; border-radius: 6px; background: #000b; color: inherit; font: inherit; cursor: pointer; }
svg { display: block; width: 22px; height: 22px; fill: none; stroke: currentColor; stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; }
.unmute, .pick, .name { position: absolute; top: 10px; }
.unmute { right: 10px; font-weight: 600; }
.pick { left: 10px; max-width: 45%; text-overflow: ellipsis; }
.name { right: 10px; max-width: 45%; overflow: hidden; padding: 0.15em 0.5em; border-radius: 6px; background: #000b; text-overflow: ellipsis; white-space: nowrap; }

.bar { position: absolute; inset: auto 0 0; display: flex; flex-wrap: wrap; align-items: center; gap: 0 4px; padding: 24px 6px 4px; background: linear-gradient(transparent, #000d); }
.bar button { padding: 0 7px; background: none; white-space: nowrap; }
.note { width: 100%; padding: 0 8px; color: #d3dae5; font-size: 12px; }
input { min-width: 0; height: 36px; accent-color: var(--tympan-accent, #f2b24c); }
.volume { width: 70px; }
.rewind { flex: 1; width: 0; margin: 0 6px; }
.live { margin-left: auto; font-variant-numeric: tabular-nums; font-weight: 600; }
.live[aria-disabled="true"] { cursor: default; }
.live[aria-disabled="true"]::before { content: "● " / ""; color: #ff5a52; }
@container (width < 420px) { .volume { display: none; } }

@media (hover: hover) {
  .bar, .pick { transition: opacity 0.2s; }
  .screen:not(:hover, .paused) .bar:not(:has(:focus-visible)), :host(:not(:hover)) .pick:not(:focus-visible) { opacity: 0; }
}
`;
