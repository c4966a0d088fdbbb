_target_: seizure_lightning.models.svm.SVM
gamma: 0.5
c: 1.0
