/** What the driver needs of a page, in either browser. */
export interface Tab {
  evaluate(script: string): Promise<unknown>;
  click(selector: string): Promise<void>;
  fill(selector: string, text: string): Promise<void>;
  screenshot(path: string, width: number): Promise<void>;
  close(): Promise<void>;
}

export interface Launched {
  /** Opens a page whose console goes to `log`. */
  open(url: string, log: (text: string) => void): Promise<Tab>;
  close(): Promise<void>;
}

export interface Setup {
  executablePath: string;
  /** A script that runs first in every page. */
  probe: string;
  /** A loopback port of the driver's that serves only an empty page. */
  deadEnd: number;
}
