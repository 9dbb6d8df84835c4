// Preloaded into a process, whose wall clock is then ahead by as many milliseconds as the file SKEW_FILE says.
import { readFileSync } from "node:fs";

const TrueDate = Date;
const now = () => TrueDate.now() + Number(readFileSync(process.env.SKEW_FILE, "utf8"));

globalThis.Date = new Proxy(TrueDate, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
  get: (target, name) => (name === "now" ? now : target[name]),
});
