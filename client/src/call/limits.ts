import { CallError, type Sizes } from "./protocol.js";

/** What the server takes. Until it has said, that is what servers take by default. */
export class Limits {
  bytes: Sizes = { offer: 256 * 1024, message: 16 * 1024, metadata: 4 * 1024 };

  /** Returns `value`, unless the server would refuse it for its size. */
  fitting<T>(what: keyof Sizes, value: T): T {
    const most = this.bytes[what];
    if (new TextEncoder().encode(JSON.stringify(value)).length <= most) return value;
    throw new CallError("tooLarge", `The ${what} is larger than ${most} bytes.`);
  }
}
