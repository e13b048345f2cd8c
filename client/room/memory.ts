/** What the page remembers for the next visit. A browser may deny storage, as in another site's frame. */

export function recall(key: string, storage: "localStorage" | "sessionStorage" = "localStorage"): string {
  try {
    return globalThis[storage].getItem(`tympan.${key}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(
  key: string,
  value: string,
  storage: "localStorage" | "sessionStorage" = "localStorage",
): void {
  try {
    globalThis[storage].setItem(`tympan.${key}`, value);
  } catch {
    // It holds for this visit all the same.
  }
}
