/** The access token in a link, or in whatever a guest has pasted. */
export function tokenIn(text: string): string {
  // Mail and chat programs wrap lines, and add quotes, brackets and full stops.
  const unwrapped = text.replace(/[\s\u200b]/g, "");
  return /eyJ[\w-]*(\.[\w-]*){0,2}/.exec(unwrapped)?.[0] ?? encodeURIComponent(unwrapped);
}
