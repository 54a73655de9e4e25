"""The default presets and the stages of their models. It imports public names only, as any plugin does."""
