/** How to undo each change that is not durable yet. Every part of the store writes here, so one rewind undoes them all. */
export class Journal {
  private readonly undos: (() => void)[] = [];
  /** The `seq` of the event that made each change. */
  private readonly seqs: number[] = [];

  record(seq: number, undo: () => void): void {
    this.undos.push(undo);
    this.seqs.push(seq);
  }

  /** Undoes the changes after a checkpoint, newest first. */
  rewind(at: number): void {
    while ((this.seqs.at(-1) ?? at) > at) {
      this.seqs.pop();
      this.undos.pop()?.();
    }
  }

  /** The changes so far are durable. */
  commit(): void {
    if (this.seqs.length === 0) return;
    this.undos.length = 0;
    this.seqs.length = 0;
  }
}
