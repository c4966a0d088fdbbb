_target_: seizure_lightning.workflows.tracking.CsvTracker
