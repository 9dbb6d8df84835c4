/** One partition's dead letters. They are kept until their topic takes them, so that commands can go on meanwhile. */
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Broker } from "../../log/kafka/broker.ts";
import type { Unfinished } from "../../log/kafka/group-reader.ts";
import { type Entry, isGap } from "../../log/kafka/record-batches.ts";

interface Letter {
  key: Buffer | null;
  value: Buffer | null;
  headers: Record<string, string> & { offset: string };
}

/** Inside a broker's default limit. */
const sendBytes = 800_000;
const causeChars = 1_000;
const tooLarge = ["MESSAGE_TOO_LARGE", "RECORD_LIST_TOO_LARGE"];

const sizeOf = ({ key, value }: Letter): number => (key?.length ?? 0) + (value?.length ?? 0) + 2 * causeChars;

function isTooLarge(error: unknown): boolean {
  return (
    error instanceof Error && (tooLarge.includes((error as { type?: string }).type ?? "") || isTooLarge(error.cause))
  );
}

/** The headers still say where the command is. */
function withoutContent({ value, headers }: Letter): Letter {
  return { key: null, value: null, headers: { ...headers, omitted_bytes: String(value?.length ?? 0) } };
}

export class DeadLetters {
  private readonly broker: Broker;
  private readonly partition: number;
  private readonly unsent: Letter[] = [];
  private sending: Promise<void> | null = null;
  private failure: unknown = null;

  constructor(broker: Broker, partition: number) {
    this.broker = broker;
    this.partition = partition;
  }

  add(entry: Entry, error: ResidualAuthError): void {
    const headers = {
      code: error.code,
      cause: error.message.slice(0, causeChars),
      topic: this.broker.topic("commands"),
      partition: String(this.partition),
      offset: String(entry.offset),
    };
    const { key, value } = isGap(entry) ? { key: null, value: entry.batch } : entry;
    // Copies, since a slice would keep its whole fetch in memory.
    this.unsent.push({
      key: key && Buffer.from(key),
      value: value && Buffer.from(value),
      headers: isGap(entry) ? { ...headers, last_offset: String(entry.lastOffset) } : headers,
    });
  }

  /** Throws when too many are waiting, and they cannot be sent. */
  async makeRoom(): Promise<void> {
    const bytes = this.unsent.reduce((sum, letter) => sum + sizeOf(letter), 0);
    if (this.unsent.length < limits.unsentDeadLetters && bytes < limits.kafkaBatchBytes) return;
    await this.startSending();
    if (this.failure !== null) throw this.failure;
  }

  /** Starts to send what is waiting, and does not wait for it. */
  unfinished(): Unfinished | null {
    if (this.unsent.length === 0) return null;
    void this.startSending();
    const offset = this.unsent.reduce((least, { headers }) => Math.min(least, Number(headers.offset)), Infinity);
    return { offset, error: this.failure };
  }

  private startSending(): Promise<void> {
    this.sending ??= this.send().finally(() => {
      this.sending = null;
    });
    return this.sending;
  }

  private async send(): Promise<void> {
    try {
      // A topic that was deleted is made again.
      if (this.failure !== null) await this.broker.ensure(["dead-letters"]);
      while (this.unsent.length > 0) {
        let bytes = 0;
        const full = this.unsent.findIndex((letter) => {
          bytes += sizeOf(letter);
          return bytes > sendBytes;
        });
        const letters = this.unsent.slice(0, full < 0 ? undefined : Math.max(1, full));
        await this.sendFitting(letters);
        this.unsent.splice(0, letters.length);
      }
      this.failure = null;
    } catch (cause) {
      const message = `Dead letters cannot be written to ${this.broker.topic("dead-letters")}: ${messageOf((cause as Error).cause ?? cause)}.`;
      this.failure = new ResidualAuthError("UNAVAILABLE", message, {
        cause,
        publicMessage: "Dead letters cannot be written.",
      });
    }
  }

  private async sendFitting(letters: Letter[]): Promise<void> {
    try {
      await this.broker.send("dead-letters", letters);
    } catch (error) {
      if (!isTooLarge(error)) throw error;
      if (letters.length === 1) await this.broker.send("dead-letters", letters.map(withoutContent));
      else for (const letter of letters) await this.sendFitting([letter]);
    }
  }
}
