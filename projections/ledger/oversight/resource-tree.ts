/** A folder is granted whole once so many names directly in it were used, or so many names and folders together. */
const [namesForFolder, entriesForFolder] = [3, 10];
/** `*` covers everything, so it takes many more. */
const entriesForAll = 100;

/** The resources that were used, folded into folders as they pile up, so that its size does not follow the calls. */
export class ResourceTree {
  private readonly path: string;
  private readonly names = new Set<string>();
  private readonly folders = new Map<string, ResourceTree>();
  private isWhole = false;

  constructor(path = "") {
    this.path = path;
  }

  /** No folder is granted whole that `within` does not cover. */
  add(resource: string, within: string): void {
    if (this.isWhole) return;
    const slash = resource.indexOf("/", this.path.length);
    if (slash < 0) this.names.add(resource);
    else {
      const path = resource.slice(0, slash + 1);
      const folder = this.folders.get(path) ?? new ResourceTree(path);
      this.folders.set(path, folder);
      folder.add(resource, within);
    }
    this.isWhole = this.names.has(`${this.path}*`) || (this.isCrowded && this.path.startsWith(within.slice(0, -1)));
    if (!this.isWhole) return;
    this.names.clear();
    this.folders.clear();
  }

  resources(): string[] {
    if (this.isWhole) return [`${this.path}*`];
    return [...this.names, ...[...this.folders.values()].flatMap((folder) => folder.resources())];
  }

  private get isCrowded(): boolean {
    const entries = this.names.size + this.folders.size;
    if (this.path === "") return entries >= entriesForAll;
    return this.names.size >= namesForFolder || entries >= entriesForFolder;
  }
}
