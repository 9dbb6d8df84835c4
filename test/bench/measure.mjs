import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const main = fileURLToPath(new URL("../../dist/services/cli/main.js", import.meta.url));
export const folder = mkdtempSync(join(tmpdir(), "ra-bench-"));
const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true });
});

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 4 });
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const atLeast = (bound) => ({ text: `at least ${bound}`, met: (value) => value >= bound });
export const atMost = (bound) => ({ text: `at most ${bound}`, met: (value) => value <= bound });

export function row(measure, value, target, from) {
  const met = target && value !== null ? (target.met(value) ? "yes" : "**no**") : "";
  console.log(
    `| ${measure} | ${value === null ? "not run" : figure(value)} | ${target?.text ?? ""} | ${met} | ${from} |`,
  );
}

export async function seconds(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** Microseconds a call: the median of five rounds of a fifth of a second, after one to warm up. */
export function microseconds(inputs, call, callsPerLook = 64) {
  let next = 0;
  const round = () => {
    const started = performance.now();
    let calls = 0;
    for (; calls % callsPerLook !== 0 || performance.now() - started < 200; calls++)
      call(inputs[next++ % inputs.length]);
    return ((performance.now() - started) * 1000) / calls;
  };
  return median(Array.from({ length: 6 }, round).slice(1));
}

export function start(program, args, options = {}) {
  const child = spawn(program, args, { cwd: folder, stdio: ["ignore", "pipe", "ignore"], ...options });
  children.add(child);
  return child.on("exit", () => children.delete(child));
}

/** A command's time, and its peak resident memory in MiB. Its output is thrown away. */
export async function command(line, nodeFlags = []) {
  const peak =
    'data:text/javascript,import{writeSync}from"node:fs";import{isMainThread}from"node:worker_threads";if(isMainThread)process.on("exit",()=>writeSync(3,String(process.resourceUsage().maxRSS)))';
  const child = start(process.execPath, [...nodeFlags, "--import", peak, main, ...line.split(" ")], {
    stdio: ["ignore", "ignore", "pipe", "pipe"],
  });
  const outputs = Promise.all([child.stdio[2].toArray(), child.stdio[3].toArray()]);
  const time = await seconds(() => once(child, "exit"));
  const [errors, kib] = await outputs;
  if (child.exitCode === 2 || child.exitCode === null) throw new Error(`${line}: ${errors.join("")}`);
  return { time, memory: Number(kib.join("")) / 1024 };
}

/** The heap and the array buffers of this process, once the garbage is gone. */
export async function liveBytes() {
  for (let round = 0; round < 3; round++) await new Promise((resolve) => setTimeout(resolve, 30, globalThis.gc()));
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
