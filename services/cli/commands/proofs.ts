import type { Command } from "commander";
import { define, streamFlag } from "../define.ts";

const proofs = (): Promise<typeof import("../actions/proofs.ts")> => import("../actions/proofs.ts");

export function proofCommands(program: Command): void {
  program.commandsGroup("Compare and prove:");
  define(
    program,
    "diff <left> <right>",
    "Can any future tell STREAM[@SEQ] from another? Exit 1 if so, 3 if undecided.",
    "diff independent@3 dependent@3",
    async () => (await proofs()).diff,
  );
  define(
    program,
    "head",
    "Print the signed head of a stream's hash chain, to keep elsewhere.",
    "head --stream acme",
    async () => (await proofs()).head,
  ).addOption(streamFlag());
  define(
    program,
    "verify [certificate]",
    "Check a certificate offline, or a stream's chain and verdicts. Exit 1 if it fails.",
    "verify --stream acme",
    async () => (await proofs()).verify,
  )
    .option("--stream <name>", "the stream to check, or the one that the certificate must be of")
    .option("--head <file>", "a head that was signed earlier")
    .option("--key <key or file>", 'the public key, or the output of "keys --json"')
    .option("--nonce <nonce>", "the nonce that the certificate was asked with");
}
