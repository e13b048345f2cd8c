/** What the driver needs of a page, in any browser. */
export interface Tab {
  evaluate(script: string): Promise<unknown>;
  click(selector: string): Promise<void>;
  fill(selector: string, text: string): Promise<void>;
  /** Presses a key, by its `KeyboardEvent.code`. */
  press(key: string): Promise<void>;
  resize(width: number, height: number): Promise<void>;
  screenshot(path: string): Promise<unknown>;
  close(): Promise<void>;
}

export interface Launched {
  /** Opens a page whose console goes to `log`. */
  open(url: string, log: (text: string) => void): Promise<Tab>;
  close(): Promise<unknown>;
}

export interface Setup {
  executablePath: string;
  /** A script that runs first in every page. */
  probe: string;
  /** A loopback port of the driver's that serves only an empty page. */
  deadEnd: number;
  /** Whether to leave every setting that has to do with media as the browser comes. */
  isStock: boolean;
  /** Firefox's profile, when it is confined to a network of the test's own. */
  profile: string | undefined;
}
